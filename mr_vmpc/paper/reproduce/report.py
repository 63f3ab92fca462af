"""Run every experiment, and write the figures and a page of tables."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from mr_vmpc.control.core import Core
from mr_vmpc.files import write_atomically
from mr_vmpc.paper.reproduce import examples, figures, nlp, structure, timing
from mr_vmpc.paper.reproduce.examples import ALGORITHMS, MICRO_STEPS, start_of

Track = Callable[[Iterable[Any], str], Iterable[Any]]
"""Goes through the items of a named stage, and may show its progress."""

REPEATS = 3
_ENERGY_DT, _ENERGY_STEPS, _PRINTED_STEPS = 1e-3, 1000, 10
_LOW_PASS_STEPS = 200


def _table(title: str, header: list[str], rows: list[list[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return f"## {title}\n\n" + "".join(f"| {' | '.join(map(str, line))} |\n" for line in lines)


class Reproduction:
    """The experiments, for Example 2 at each of ``micro_steps``."""

    def __init__(
        self,
        folder: Path,
        track: Track,
        micro_steps: tuple[int, ...] = MICRO_STEPS,
        algorithms: tuple[str, ...] = tuple(ALGORITHMS),
    ) -> None:
        self._folder, self._track = folder, track
        self._micro_steps, self._algorithms = micro_steps, algorithms
        cases = [(p, algorithm) for p in (None, *micro_steps) for algorithm in algorithms]
        self._controllers: dict[tuple[int | None, str], Core] = {
            (p, name): examples.example_1(name) if p is None else examples.example_2(name, p)
            for p, name in track(cases, "designing and compiling")
        }
        self._optima = {}
        for p in track((None, *micro_steps), "nonlinear programs"):
            one = self._controllers[p, algorithms[0]]
            self._optima[p] = nlp.solve(one.problem, one.terminal, start_of(one))

    def run(self) -> str:
        """Write everything. Returns the text of results.md."""
        parts = [self._convergence(), self._table_1(), self._nlp(), self._energy(), self._floor()]
        text = "\n".join(["# The paper's results, as measured on this machine\n", *parts])
        write_atomically(self._folder / "results.md", text)
        return text

    def _convergence(self) -> str:
        rows, inputs, defects = [], {}, {}
        for p, algorithm in self._track(list(self._controllers), "iterating to convergence"):
            controller, name = self._controllers[p, algorithm], ALGORITHMS[algorithm]
            problem, start, optimum = controller.problem, start_of(controller), self._optima[p]
            plans = examples.converge(controller)
            costs = np.array([plan.cost for plan in plans])
            excess = max(
                examples.excess_along(problem, examples.follow(problem, start, u), u).max()
                for u in (plan.inputs for plan in plans)
            )
            rows.append(
                [
                    _example(p),
                    name,
                    len(plans) - 1,
                    f"{costs[0]:.2f}",
                    f"{costs[-1]:.2f}",
                    f"{100 * (costs[-1] / optimum.cost - 1):.3f}%",
                    int((np.diff(costs) > 1e-12 * costs[1:]).sum()),
                    f"{max(excess, 0.0):.1g}",
                ]
            )
            if p is None:
                inputs[name] = plans[-1].inputs[:, 0]
                defects[name] = structure.momentum_defects(problem, plans[-1])
                dt = problem.grid.micro_dt
        write_atomically(self._folder / "controls.png", figures.controls(inputs, dt))
        write_atomically(self._folder / "momenta.png", figures.momenta(defects, dt))
        header = ["Example", "Algorithm", "Iterations", "First cost", "Last cost", "Above the NLP"]
        worst = max(np.abs(defect[:, [0, 2]]).max() for defect in defects.values())
        return _table("Convergence", [*header, "Cost rises", "Past a limit by"], rows) + (
            f"\nThe momentum laws of Example 1 hold to {worst:.0e} on the last plans.\n"
        )

    def _table_1(self) -> str:
        cases = [(algorithm, p) for algorithm in self._algorithms for p in self._micro_steps]
        runs: dict[tuple[str, int], list[Any]] = {case: [] for case in cases}
        for algorithm, p in self._track(cases * REPEATS, "Table I"):
            runs[algorithm, p].append(timing.step_times(self._controllers[p, algorithm]))
        rows = []
        for algorithm, p in cases:
            times = np.array(runs[algorithm, p])
            first, total = times[:, 0], times.sum(axis=1)
            base = algorithm, self._micro_steps[0]
            ratio = np.median(np.sum(runs[base], axis=1)) / np.median(total)
            paper = timing.PAPER.get((algorithm, p))
            theirs = [*paper, f"{timing.PAPER[base][1] / paper[1]:.1f}"] if paper else ["-"] * 3
            ours = [f"{np.median(t):.3g} +- {np.ptp(t) / 2:.1g}" for t in (first, total)]
            cells = [ours[0], theirs[0], ours[1], theirs[1], f"{ratio:.1f}", theirs[2]]
            rows.append([ALGORITHMS[algorithm], p, times.shape[1], *cells])
        header = ["First iteration", "Paper", "To the target", "Paper", "Speed-up", "Paper"]
        title = f"Table I: CPU seconds, the median and half the range of {REPEATS} runs"
        return _table(title, ["Algorithm", "p", "Solves", *header], rows)

    def _nlp(self) -> str:
        rows = [
            [
                _example(p),
                f"{optimum.cost:.2f}" + ("" if optimum.converged else " (not converged)"),
                f"{optimum.seconds:.2f}",
                "-" if p is None else timing.PAPER_NLP[p],
            ]
            for p, optimum in self._optima.items()
        ]
        return _table("The nonlinear program", ["Example", "Cost", "CPU seconds", "Paper"], rows)

    def _energy(self) -> str:
        controller = self._controllers[self._micro_steps[0], self._algorithms[0]]
        model, start = controller.problem.model, start_of(controller)
        energies = structure.energies(model, start, _ENERGY_DT, _ENERGY_STEPS)
        picture = figures.energy(energies, _ENERGY_DT, _PRINTED_STEPS)
        write_atomically(self._folder / "energy.png", picture)
        spans = _PRINTED_STEPS, _ENERGY_STEPS
        rows = [
            [name, *(f"{np.abs(e[: n + 1] / e[0] - 1).max():.1e}" for n in spans)]
            for name, e in energies.items()
        ]
        header = ["Scheme", *(f"Over {n * _ENERGY_DT:g} s" for n in spans)]
        return _table("Example 2, unforced: the largest relative error in energy", header, rows)

    def _floor(self) -> str:
        rows = []
        for algorithm in self._track(("nominal", "constant_tube"), "with and without the tube"):
            controller = examples.example_1(algorithm, **examples.LOW_PASS)
            loop = examples.closed_loop(controller, _LOW_PASS_STEPS)
            certified = f"{sum(plan.certified for plan in loop.plans)} of {len(loop.plans)}"
            lowest, distance = loop.states[:, 1].min(), np.linalg.norm(loop.states[-1, :2])
            rows.append([algorithm, certified, f"{lowest:.3f}", f"{distance:.3f}"])
        header = ["Algorithm", "Certified", "Lowest z (m)", "Last distance to the target (m)"]
        return _table("A 3 m move above a floor at z = -0.1", header, rows)


def _example(p: int | None) -> str:
    return "1" if p is None else f"2, p = {p}"
