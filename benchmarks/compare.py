"""Time mr_vmpc beside acados, fatrop and do-mpc. run_peers.sh installs them and runs this."""

from harness import page  # isort: skip

from importlib.metadata import version

import numpy as np
from harness.cases import CASES
from harness.loop import Ours, interleaved
from harness.phases import phase_times
from harness.task import task_for
from peers.acados_rti import acados_for
from peers.acados_tuning import CHOICES, options_for
from peers.converged import DoMpc, Fatrop
from peers.formulation import Formulation

OURS, ACADOS = "mr_vmpc", "acados"
CONVERGED = {"fatrop": Fatrop, "do-mpc": DoMpc}  # they are set up for a target, and not for paths
PACKAGES = ("mr_vmpc", "numba", "comma-deps-acados", "casadi", "do-mpc")
RATIOS = ("Median call", "p99 call", "Per simulated second", "Cost")
BUDGET = 20.0  # seconds of calls, after which a slow solver sits out the remaining rounds
MOST_COST = 1.03
TARGETS = page.Targets()


def main():
    parser = page.parser(__doc__)
    parser.add_argument("--problems", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument(
        "--peers", nargs="+", choices=[ACADOS, *CONVERGED], default=[ACADOS, *CONVERGED]
    )
    parser.add_argument("--rounds", type=int, default=15, help="of timing, for each solver")
    parser.add_argument(
        "--tune",
        nargs="*",
        choices=["stages", *CHOICES],
        help="search these options of acados again, or all of them from its defaults",
    )
    arguments = parser.parse_args()
    if arguments.write and (set(arguments.problems) != {*CASES} or ACADOS not in arguments.peers):
        parser.error("--write needs every problem, and acados among the peers")
    versions = ", ".join(f"{package} {version(package)}" for package in PACKAGES)

    results, phases, pressed = {}, {}, {}
    for name in arguments.problems:
        case = CASES[name]
        page.progress(f"{case.title}...")
        controller = case.controller()
        formulation = Formulation(controller.problem)
        task = task_for(controller, case.noise, bool(case.path))
        solvers = {OURS: Ours(controller)}
        if ACADOS in arguments.peers:
            search = None if case.same_as else arguments.tune
            options = options_for(case.same_as or name, formulation, task, search=search)
            solvers[ACADOS] = acados_for(formulation, options, task)
        for peer in CONVERGED:
            if peer in arguments.peers and not case.path:
                solvers[peer] = CONVERGED[peer](formulation)
        results[name] = interleaved(solvers, arguments.rounds, BUDGET, task)
        pressed[name] = 100 * np.mean(solvers[OURS].pressed[1:])
        phases[name] = phase_times(solvers[OURS], results[name][OURS], min(arguments.rounds, 5))

    page.publish("peers", _details(results), arguments.write)
    page.publish("phases", _phase_table(phases), arguments.write)
    page.publish(
        "ratios",
        f"{_ratios(results, pressed)}\n\n{page.machine()} {versions}.",
        arguments.write,
    )


def _details(results):
    rows = [
        [
            CASES[name].title if label == OURS else "",
            label,
            *(1e6 * record.figures()),
            f"{record.cost:.5g}",
            f"{record.violation:.2g}",
            str(record.unsound),
        ]
        for name, records in results.items()
        for label, record in records.items()
    ]
    header = ["Problem", "Solver", "Median, µs", "p99, µs", "Cost", "Violation", "Failed"]
    return page.table(header, rows)


def _ratios(results, pressed):
    rows = []
    for name, records in results.items():
        if ACADOS in records:
            ours, theirs, case = records[OURS], records[ACADOS], CASES[name]
            ratios = *(ours.figures() / theirs.figures()), ours.load / theirs.load
            judged = zip(
                RATIOS, (*ratios, ours.cost / theirs.cost), (*case.targets, MOST_COST), strict=True
            )
            cells = [
                TARGETS.at_most(f"{name}: the ratio '{what}'", ratio, most) if most else ratio
                for what, ratio, most in judged
            ]
            cold = np.median(ours.flown[1:]) / np.median(theirs.flown[1:])
            rows.append([case.title, *cells, cold, f"{pressed[name]:.0f}"])
    more = ["Median in the loop", "Our solver ran, %"]
    return page.table(["Problem", *RATIOS, *more], rows)


def _phase_table(phases):
    rows = [
        [CASES[name].title, *(f"{100 * share:.0f}" for share in shares.values())]
        for name, shares in phases.items()
    ]
    return page.table(["Problem", *next(iter(phases.values()))], rows)


if __name__ == "__main__":
    main()
    TARGETS.exit()
