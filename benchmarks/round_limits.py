"""The multirotor's step with its discs as nonlinear limits, beside that with its polygons."""

from harness import ROOT, page  # isort: skip

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
from harness.cases import CASES
from harness.loop import Ours, interleaved
from harness.task import task_for

from mr_vmpc.control.core import Core
from mr_vmpc.quadrotor.airframe import Airframe
from mr_vmpc.quadrotor.authority import APOTHEM, authority
from mr_vmpc.quadrotor.model import quadrotor
from mr_vmpc.settings import load

PAGE = ROOT / "docs" / "quadrotor.md"
DASH = {"target": [20.0, 8.0, 1.0, 0.0, 0.0, 0.0]}
FLIGHTS = {
    "The eight in a room": CASES["room"],
    "A dash of 22 m": CASES["room"]._replace(overrides=DASH, path=()),
    "The room, with a tube": CASES["tube"],
}


def rounded(settings):
    """Each disc is written by squares, which are smooth. The box about it stays."""
    system, able = quadrotor(settings), authority(Airframe.of(settings))
    tilt, speed, lever = 2 * np.tan(settings.max_tilt / 2), settings.max_speed, APOTHEM * able.lever

    def rotors(q, v, u, *_):
        room = jnp.stack([able.most - u[0], u[0] - able.least])
        return lever**2 * u[1:3] @ u[1:3] - room**2

    limits = {
        "tilt": lambda q, v, *_: q[3:5] @ q[3:5] - tilt**2,
        "speed": lambda q, v, *_: v[:2] @ v[:2] - speed**2,
        "tilt rate": lambda q, v, *_: v[3:5] @ v[3:5] - able.tilt_rate**2,
        "rotor thrust": rotors,
    }
    given = {k: v for k, v in system.defaults(settings).items() if not k.startswith("constraint")}
    for side, sign, thrust in (("min", -1, able.least), ("max", 1, able.most)):
        box = np.array(given[f"state_{side}"])
        box[[3, 4, 6, 7, 9, 10]] = sign * np.repeat([tilt, speed, able.tilt_rate], 2)
        given[f"state_{side}"] = box
        given[f"input_{side}"] = [thrust, *[sign * able.tilting / APOTHEM] * 2, sign * able.yaw]
    return replace(system, limits=limits, defaults=given, units={})


def main():
    arguments, rows = page.parser(__doc__, PAGE).parse_args(), []
    for name, case in FLIGHTS.items():
        settings = load(case.config, **case.overrides)
        pair = [case.controller(), Core.from_settings(settings, page.progress, rounded(settings))]
        if case.path:
            pair[1].set_trajectory(*case.path)
        task = task_for(pair[0], case.noise, bool(case.path))
        polygons, discs = interleaved(dict(enumerate(map(Ours, pair))), 7, 4.0, task).values()
        ratios = discs.load / polygons.load, discs.figures()[1] / polygons.figures()[1]
        rows.append([name, *ratios, discs.cost / polygons.cost, str(discs.unsound)])
    header = ["Discs over polygons", "Mean time", "p99", "Cost", "Uncertified, with discs"]
    page.publish("round", page.table(header, rows), arguments.write, PAGE)


if __name__ == "__main__":
    main()
