"""PX4's DDS bridge: missing topics, the news of a mode, stamps, and the raw gyro."""

import numpy as np
import pytest
from support.autopilots.firmware import Noise
from support.bench import heard_since, numbers

TORQUE_TOPICS = ["vehicle_thrust_setpoint", "vehicle_torque_setpoint"]


@pytest.mark.parametrize(
    "output_mode, unbridged", [("torque", TORQUE_TOPICS), ("rates", ["vehicle_rates_setpoint"])]
)
def test_no_keep_alive_while_a_setpoint_is_not_bridged(bench, output_mode, unbridged):
    """A recorder that subscribes to everything does not count."""
    rig = bench("px4-px4", engage=False, output_mode=output_mode, wiring={"unbridged": unbridged})
    import rclpy
    from support.autopilots.px4_link import READ

    recorder = rclpy.create_node("recorder")
    rig.executor.add_node(recorder)
    for kind, output in rig.adapter._outputs.items():
        recorder.create_subscription(kind, output.topic_name, lambda _: None, READ)
    rig.run(3)
    assert not heard_since(rig, 0) and not rig.firmware.hand_over()
    assert all(topic in rig.status for topic in unbridged)


def test_rates_need_no_torque_topics(bench):
    assert bench("px4-px4", wiring={"unbridged": TORQUE_TOPICS}).engaged[-1]


@pytest.mark.parametrize("unbridged, within", [([], 0.02), (["vehicle_control_mode"], 0.2)])
def test_the_pilot_is_soon_left_alone(bench, unbridged, within):
    rig = bench("px4-px4", step=0.01, wiring={"unbridged": unbridged})
    rig.firmware.take_over()
    start = rig.firmware.time
    rig.run(0.5)
    assert rig.firmware.received[-1][0] <= start + within + 1e-6


def test_a_slow_clock_of_ours_is_no_lost_link(bench):
    rig = bench("px4-px4")
    rig.link.clock_offset += 2.0
    rig.engaged.clear()
    rig.run(2)
    assert rig.firmware.mode == "offboard" and all(rig.engaged)


@pytest.mark.parametrize("pair", ["px4-px4", "mavlink-px4", "mavros-px4"])
@pytest.mark.parametrize("pilot", [False, True])
def test_offboard_returns_with_the_stream_unless_the_pilot_has_left_it(bench, pair, pilot):
    rig = bench(pair)
    rig.script.alive = False
    rig.until(lambda: rig.firmware.in_failsafe, 1.5)
    if pilot:
        rig.firmware.take_over()
    rig.run(1.1)
    assert not rig.engaged[-1]
    rig.script.alive = True
    rig.until(lambda: rig.firmware.time - rig.firmware.heard < 0.06, 1)
    rig.run(0.15)
    assert pilot or rig.engaged[-1]
    rig.run(1.2)
    assert rig.engaged[-1] == (rig.firmware.mode == "offboard") == (not pilot)


def test_after_an_outage_no_keep_alive_prolongs_an_old_setpoint(bench):
    rig = bench("px4-px4", step=0.01)
    firmware = rig.firmware
    rig.run(0.3)
    rig.link.connected = False
    rig.run(0.4)
    rig.link.connected = True
    for _ in range(50):
        rig.step()
        assert firmware.heard <= firmware.received[-1][0]
    assert rig.engaged[-1]


def test_the_rate_loop_stays_on_until_a_torque_is_sent(bench):
    rig = bench("px4-px4", engage=False, output_mode="torque")
    rig.firmware.armed = True
    rig.run(3)
    assert rig.firmware.heard > 2 and not rig.firmware.wants_torque


def test_the_gyro_is_filtered_on_torque(bench):
    rig = bench("px4-px4", step=0.01, output_mode="torque", inertia=[0.025, 0.025, 0.03])
    rig.script.moment, rig.firmware.noise = (0, 0, 0), Noise(rates=0.2)
    rig.run(2)
    assert 0.02 < np.std([numbers(state.twist.twist.angular) for state in rig.states[-100:]]) < 0.11
