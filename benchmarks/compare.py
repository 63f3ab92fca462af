"""Time mr_vmpc beside acados, fatrop and do-mpc. run_peers.sh installs them and runs this."""

from harness import page  # isort: skip

import time
from importlib.metadata import version

import numpy as np
from harness.cases import CASES
from harness.loop import Ours, interleaved
from harness.phases import phase_times
from peers.acados_rti import RealTimeIteration, Zoro
from peers.acados_tuning import options_for
from peers.converged import DoMpc, Fatrop
from peers.formulation import Formulation

OURS, ACADOS, CONDENSED = "mr_vmpc", "acados RTI, tuned", "acados RTI, condensed"
PEERS = {
    "acados": (ACADOS, lambda f, options: RealTimeIteration(f, options["tuned"])),
    "condensed": (CONDENSED, lambda f, options: RealTimeIteration(f, options["condensed"])),
    "zoro": ("acados zoRO", lambda f, options: Zoro(f, options["tuned"])),
    "fatrop": ("CasADi, fatrop", lambda f, _: Fatrop(f)),
    "do-mpc": ("do-mpc", lambda f, _: DoMpc(f)),
}
PACKAGES = ("mr_vmpc", "numba", "comma-deps-acados", "casadi", "do-mpc")
BUDGET = 5.0  # seconds of calls, after which a slow peer sits out the remaining rounds
SETTLED = 0.01  # of the peak stage cost
TARGETS = page.Targets()


def main():
    parser = page.parser(__doc__)
    parser.add_argument("--problems", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--rounds", type=int, default=11, help="closed loops for each solver")
    parser.add_argument("--tune", action="store_true", help="search the options of acados again")
    parser.add_argument("--busy", action="store_true", help="processor time, for a busy machine")
    arguments = parser.parse_args()
    clock = time.thread_time if arguments.busy else time.perf_counter
    if arguments.write and (set(arguments.problems), set(arguments.peers)) != ({*CASES}, {*PEERS}):
        parser.error("--write needs every problem and every peer")

    results, phases = {}, {}
    for name in arguments.problems:
        page.progress(f"{CASES[name].title}: setting up")
        controller = CASES[name].controller()
        formulation = Formulation(controller.problem)
        twin = CASES[name].tuned_as
        options = options_for(twin or name, formulation, search=arguments.tune and not twin)
        solvers = {OURS: Ours(controller)}
        for label, make in map(PEERS.get, arguments.peers):
            solvers[label] = make(formulation, options)
        results[name] = interleaved(solvers, arguments.rounds, BUDGET, CASES[name].overrun, clock)
        phases[name] = phase_times(controller, arguments.rounds)

    versions = ", ".join(f"{package} {version(package)}" for package in PACKAGES)
    versions += "; processor time in place of the wall clock" * arguments.busy
    page.publish("peers", "\n\n".join(map(_details, results.items())), arguments.write)
    page.publish("phases", _phase_table(phases), arguments.write)
    page.publish("ratios", f"{_ratios(results)}\n\n{page.machine()} {versions}.", arguments.write)
    if arguments.write:
        from harness.chart import draw

        draw({CASES[name].title: records for name, records in results.items()})


def _details(item):
    name, records = item
    costs, dt = records[OURS].stage_costs, records[OURS].micro_dt
    settled = np.flatnonzero(~(costs <= SETTLED * costs.max()))[-1] + 1
    header = ["Solver", "The run", "Transient", "Settled", "First call", "Per second"]
    rows = [
        [
            label,
            *(
                " / ".join(map(page.figure, 1e6 * record.figures(*span)))
                for span in ((), (0, settled), (settled, np.inf))
            ),
            1e6 * record.first,
            1e6 * record.load,
            f"{record.cost:.5g}",
            f"{record.violation:.2g}",
            str(record.unsound),
        ]
        for label, record in records.items()
    ]
    return (
        f"**{CASES[name].title}.** The run lasts {records[OURS].scored * dt:.3g} s, and we are at "
        f"a limit in {records[OURS].at_limit:.0%} of it. Settled is from {settled * dt:.3g} s to "
        f"{len(costs) * dt:.3g} s.\n\n{page.table([*header, 'Cost', 'Violation', 'Failed'], rows)}"
    )


def _ratios(results):
    rows = []
    for peer in (ACADOS, CONDENSED):
        for name, records in results.items():
            if peer in records:
                ours, theirs = records[OURS], records[peer]
                ratios = [*(ours.figures() / theirs.figures())[:2], ours.cost / theirs.cost]
                cells = [
                    TARGETS.at_most(f"{name}: a ratio to {peer}", ratio, most) if most else ratio
                    for ratio, most in zip(ratios, CASES[name].targets, strict=True)
                ]
                rows.append([CASES[name].title, peer, *cells, ours.load / theirs.load])
    return page.table(["Problem", "Ours over", "Median", "p99", "Cost", "Per second"], rows)


def _phase_table(phases):
    """Means over the middle fifth of the calls by time, and over the slowest 2%."""
    rows = []
    for name, columns in phases.items():
        order = np.argsort(columns["whole"])
        for label, low, high in (("typical", 0.4, 0.6), ("slowest", 0.98, 1.0)):
            calls = order[int(low * len(order)) : int(high * len(order))]
            rows.append(
                [CASES[name].title, label, *(1e6 * c[calls].mean() for c in columns.values())]
            )
    return page.table(["Problem", "Calls", *columns], rows)


if __name__ == "__main__":
    main()
    TARGETS.exit()
