"""Closed-loop cost over that of NMPC converged at every step, with the same horizon and weights.

Both drive the continuous plant. Ours runs again with a disturbance bound too small to matter.
"""

from harness import page  # isort: skip

import systems
from harness.drive import drive
from harness.loop import Ours
from harness.optimum import optimum

from mr_vmpc.control.core import Core
from mr_vmpc.settings import load
from mr_vmpc.sim.loop import checked_problem

MOST_COST, LEAST_CERTIFIED, MOST_CHANGE = 1.03, 99.0, 2.0
TINY_BOUND = 1e-6

BUNDLED = ("quad", "paper_quad", "fpu")
USUAL = ("arm2", "crane", "friction", "cartpole_swingup", *BUNDLED)
FURTHER = ("boat", "ball_beam", "furuta", "cable_robot", "gimbal")
"""Kept apart from the development of the step, to show how it does on a system that is new."""


def settings_of(name, **changes):
    return load(name if name in BUNDLED else systems.config(name), **changes)


def compare(name, best, changes, targets):
    """Our cells of the case's row."""

    def run(**more):
        return drive(Ours(Core.from_settings(settings_of(name, **changes | more), page.progress)))

    plain = run()
    targets.at_most(f"{name}: the cost ratio", plain.cost / best.cost, MOST_COST)
    cells = [
        f"{plain.cost / best.cost:.4f}",
        targets.at_least(f"{name}: % certified", plain.certified, LEAST_CERTIFIED),
        max(plain.excess, 0.0),
    ]
    with targets.attempt(f"{name} with a bound"):
        bounded = run(disturbance_bound=[TINY_BOUND] * plain.problem.system.n_q)
        change = 100 * abs(bounded.cost / plain.cost - 1)
        return [
            *cells,
            targets.at_most(f"{name}: % change with a bound", change, MOST_CHANGE),
            targets.at_least(
                f"{name}: % certified with a bound", bounded.certified, LEAST_CERTIFIED
            ),
        ]
    return [*cells, "refused", "-"]


def main():
    parser = page.parser(__doc__)
    parser.add_argument("--nmpc", action="store_true", help="run converged NMPC alone")
    arguments = page.chosen(parser, USUAL + FURTHER, USUAL)
    if arguments.nmpc and arguments.write:
        parser.error("--write needs our figures too; leave out --nmpc")
    header = ["Case", "NMPC's cost", "Its excess"]
    if arguments.nmpc:
        header += ["Solved, %", "At a limit, %", "Stage cost left"]
    else:
        header += ["Ours over it", "Certified, %", "Our excess"]
        header += [f"Change with a bound of {TINY_BOUND:g}, %", "Certified then, %"]
    targets, rows = page.Targets(), []
    for name in arguments.cases:
        with targets.attempt(name):
            best = optimum(checked_problem(settings_of(name)))
            solved = targets.at_least(f"{name}: % of NMPC's steps solved", best.solved, 100)
            if arguments.nmpc:
                cells = [solved, best.binding, best.left]
            else:
                cells = compare(name, best, arguments.set, targets)
            rows.append([f"`{name}`", f"{best.cost:.5g}", max(best.excess, 0.0), *cells])
    page.publish("optimality", page.table(header, rows), arguments.write)
    targets.exit()


if __name__ == "__main__":
    main()
