"""A telling part of the missions of benchmarks/flight_margins.py: each link at its hardest."""

import numpy as np
import pytest
from support.mission import PHASES, mission_for


@pytest.mark.parametrize(
    "pair, output_mode, rate_speed",
    [
        ("mavlink-px4", "rates", 0.5),
        ("mavlink-ardupilot", "rates", 0.5),
        ("mavros-px4", "rates", 2.0),
        ("mavros-ardupilot", "rates", 0.5),
        ("px4-px4", "rates", 0.5),
        ("px4-px4", "torque", 2.0),
    ],
)
def test_a_whole_flight(tmp_path, pair, output_mode, rate_speed):
    with mission_for(pair, output_mode, tmp_path, rate_speed) as mission:
        for phase in PHASES:
            phase(mission)
    print(f"tilt {mission.tilt:.0f}, heave {mission.heave:.2f}, drift {mission.drift:.2f}")


@pytest.mark.parametrize("pair", ["mavlink-px4", "mavlink-ardupilot"])
def test_it_idles_from_the_start_and_rights_itself_in_the_air(tmp_path, pair):
    with mission_for(pair, "rates", tmp_path) as mission:
        rig, firmware, loop = mission.rig, mission.firmware, mission.controller._loop
        rig.until(lambda: rig.status.startswith("ready"), 5)
        rig.run(0.1)
        firmware.armed = True
        mission.hand_over()
        rig.run(0.3)
        assert loop.command.status == "idle" and firmware.received
        assert max(thrust for _, _, thrust, _ in firmware.received) < 0.1

        firmware.take_over()
        firmware.hover_at(30.0)
        rig.until(lambda: not rig.engaged[-1], 1.1)
        mission.hand_over()
        rig.run(0.3)
        firmware.truth["q"] = np.array([1.0, 0.0, 0.0, 0.0])  # on its back
        rig.until(lambda: loop.command.status == "recovery", 0.2)
        rig.until(lambda: loop.command.status == "certified", 3)
        assert mission.position[2] > 20.0
