"""What the test autopilots forgive: the longest delays, and every adapter's whole mission.

Both run in simulated time with seeded noise, so neither depends on the machine's load. The delays
need RotorPy alone. The missions need ROS, pymavlink, px4_msgs and mavros_msgs.
"""

from harness import ROOT, page  # isort: skip

import bisect
import sys
import tempfile
import traceback
from importlib.util import find_spec
from itertools import product
from pathlib import Path

sys.path.append(str(ROOT / "test"))

from support.step_flight import AUTOPILOTS, Step

PAGE = ROOT / "docs" / "flying.md"
VEHICLES = ("px4_sihsim_quadx", "hummingbird", "crazyflie")
DELAYS_MS = (0, 20, 30, 40, 60, 80, 100)
COLUMNS = {
    "Undated": {},
    "Slow loop": {"rate_speed": 0.5},
    "Fast loop": {"rate_speed": 2.0},
    "20 Hz": {"rate": 20.0},
    "Dated": {"dated": True},
}
LINKS = {"mavlink": "MAVLink", "mavros": "MAVROS", "px4": "DDS"}
KINDS = {"px4": "PX4", "ardupilot": "ArduCopter"}


def longest_delay(step, conditions):
    """By bisection over ``DELAYS_MS``."""
    passed = bisect.bisect(
        DELAYS_MS, False, key=lambda ms: not step.fly(ms / 1e3, **conditions).settled
    )
    return str(DELAYS_MS[passed - 1]) if passed else "none"


def delays(vehicles):
    rows = []
    for vehicle, autopilot in product(vehicles, AUTOPILOTS):
        step = Step(vehicle, autopilot)
        cells = [
            "-" if "torque" in autopilot and "rate_speed" in given else longest_delay(step, given)
            for given in COLUMNS.values()
        ]
        rows.append([vehicle, autopilot, *cells])
        page.progress(" ".join(rows[-1]))
    return page.table(["Vehicle", "Autopilot", *COLUMNS], rows)


def fly_mission(pair, output_mode, rate_speed):
    from support.mission import PHASES, mission_for

    with (
        tempfile.TemporaryDirectory() as folder,
        mission_for(pair, output_mode, Path(folder), rate_speed) as mission,
    ):
        for phase in PHASES:
            try:
                phase(mission)
            except AssertionError:
                page.progress(traceback.format_exc())
                return f"**fails** to {phase.__name__.replace('_', ' ')}"
        return f"{mission.tilt:.0f}°, {mission.heave:.1f} m, {mission.drift:.1f} m"


def missions():
    from support.mission import OUTPUTS

    rows = []
    for pair, mode in OUTPUTS:
        link, kind = pair.split("-")
        cells = [fly_mission(pair, mode, speed) for speed in (0.5, 2.0)]
        rows.append([LINKS[link], f"{KINDS[kind]}, {mode}", *cells])
        page.progress(" ".join(rows[-1]))
    return page.table(["Link", "Autopilot", "Slow loop", "Fast loop"], rows)


def main():
    parser = page.parser(__doc__, PAGE)
    parser.add_argument("vehicles", nargs="*", help="3-D quadrotor configs, for the delays alone")
    parser.add_argument("--only", choices=("delays", "missions"), help="measure one table")
    arguments = parser.parse_args()
    if arguments.only != "missions":
        page.publish("margins", delays(arguments.vehicles or VEHICLES), arguments.write, PAGE)
    if arguments.only == "delays" or arguments.vehicles:
        return
    needed = ("rclpy", "pymavlink", "px4_msgs", "mavros_msgs")
    if missing := [name for name in needed if not find_spec(name)]:
        page.progress(f"The missions were not flown, for want of {', '.join(missing)}.")
    else:
        page.publish("missions", missions(), arguments.write, PAGE)


if __name__ == "__main__":
    main()
