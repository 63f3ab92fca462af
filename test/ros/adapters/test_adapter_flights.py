"""A telling part of the missions of benchmarks/flight_margins.py: each link at its hardest."""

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
