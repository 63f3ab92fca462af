"""Time mr_vmpc beside acados, fatrop and do-mpc. run_peers.sh installs them and runs this."""

from harness import page  # isort: skip

import time
from importlib.metadata import version

import numpy as np
from harness.cases import CASES
from harness.loop import Ours, interleaved
from harness.phases import phase_times
from harness.task import task_for
from peers.acados_rti import RealTimeIteration, Zoro
from peers.acados_tuning import CHOICES, options_for
from peers.converged import DoMpc, Fatrop
from peers.formulation import Formulation

OURS, ACADOS, CONDENSED = "mr_vmpc", "acados RTI, tuned", "acados RTI, condensed"
PEERS = {
    "acados": (ACADOS, lambda f, options, rows: RealTimeIteration(f, options["tuned"], rows)),
    "condensed": (
        CONDENSED,
        lambda f, options, rows: RealTimeIteration(f, options["condensed"], rows),
    ),
    "zoro": ("acados zoRO", lambda f, options, rows: Zoro(f, options["tuned"], rows)),
    "fatrop": ("CasADi, fatrop", lambda f, *_: Fatrop(f)),
    "do-mpc": ("do-mpc", lambda f, *_: DoMpc(f)),
}
AT_REST_ONLY = ("fatrop", "do-mpc")  # they are set up for a target, and sit out the paths
PACKAGES = ("mr_vmpc", "numba", "comma-deps-acados", "casadi", "do-mpc")
BUDGET = 5.0  # seconds of calls, after which a slow peer sits out the remaining rounds
MOST_COST = 1.03
TARGETS = page.Targets()


def main():
    parser = page.parser(__doc__)
    parser.add_argument("--problems", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--rounds", type=int, default=11, help="closed loops for each solver")
    parser.add_argument(
        "--tune",
        nargs="*",
        choices=["stages", *CHOICES],
        help="search these options of acados again, or all of them from its defaults",
    )
    parser.add_argument("--busy", action="store_true", help="processor time, for a busy machine")
    arguments = parser.parse_args()
    clock = time.thread_time if arguments.busy else time.perf_counter
    if arguments.write and (set(arguments.problems) != {*CASES} or "acados" not in arguments.peers):
        parser.error("--write needs every problem, and acados among the peers")

    results, phases, pressed = {}, {}, {}
    for name in arguments.problems:
        case = CASES[name]
        page.progress(f"{case.title}: setting up")
        controller = case.controller()
        formulation = Formulation(controller.problem)
        task = task_for(controller, case.noise, bool(case.path))
        search = None if case.tuned_as else arguments.tune
        options = options_for(case.tuned_as or name, formulation, task, search=search)
        solvers = {OURS: Ours(controller)}
        for peer in arguments.peers:
            if not (case.path and peer in AT_REST_ONLY):
                label, make = PEERS[peer]
                solvers[label] = make(formulation, options, task.references)
        results[name] = interleaved(solvers, arguments.rounds, BUDGET, task, clock)
        pressed[name] = 100 * np.mean(solvers[OURS].pressed[1:])
        phases[name] = phase_times(controller, min(arguments.rounds, 3), task, clock)

    versions = ", ".join(f"{package} {version(package)}" for package in PACKAGES)
    versions += "; processor time in place of the wall clock" * arguments.busy
    page.publish("peers", _details(results), arguments.write)
    page.publish("phases", _phase_table(phases), arguments.write)
    page.publish(
        "ratios", f"{_ratios(results, pressed)}\n\n{page.machine()} {versions}.", arguments.write
    )
    if arguments.write:
        from harness.chart import draw

        draw({CASES[name].title: records for name, records in results.items()})


def _details(results):
    rows = [
        [
            CASES[name].title if label == OURS else "",
            label,
            *(1e6 * record.figures()[:2]),
            1e6 * record.first,
            f"{record.cost:.5g}",
            f"{record.violation:.2g}",
            str(record.unsound),
        ]
        for name, records in results.items()
        for label, record in records.items()
    ]
    header = ["Problem", "Solver", "Median", "p99", "First call", "Cost", "Violation", "Failed"]
    return page.table(header, rows)


def _ratios(results, pressed):
    rows = []
    for name, records in results.items():
        if ACADOS in records:
            ours, theirs, case = records[OURS], records[ACADOS], CASES[name]
            times = [*(ours.figures() / theirs.figures())[:2], ours.load / theirs.load]
            ratios = dict(zip(("Median", "p99", "Per second"), times, strict=True))
            ratios["Cost"] = ours.cost / theirs.cost
            cells = [
                TARGETS.at_most(f"{name}: the ratio '{what}'", ratio, most) if most else ratio
                for (what, ratio), most in zip(
                    ratios.items(), (*case.targets, MOST_COST), strict=True
                )
            ]
            rows.append([case.title, *cells, pressed[name]])
    return page.table(["Problem", "Median", "p99", "Per second", "Cost", "Solver ran, %"], rows)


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
