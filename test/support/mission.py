"""The controller node flies RotorPy through an adapter and a test autopilot.

Positions here are RotorPy's own, which no adapter has touched.
"""

import json
from contextlib import contextmanager
from functools import partial

import numpy as np
from geometry_msgs.msg import Point, PoseStamped, Quaternion
from std_srvs.srv import Trigger

from mr_vmpc.ros.controller_node import ControllerNode
from mr_vmpc.settings import load
from support.adapter_rig import FIRMWARE, PAIRS, rig_for
from support.autopilots.firmware import OUTDOORS, SHAKEN, WORLD

OUTPUTS = [*((pair, "rates") for pair in PAIRS), ("px4-px4", "torque")]


@contextmanager
def mission_for(pair, output_mode, folder, rate_speed=1.0, seed=0):
    """With noise, and 30 ms of delay that no stamp shows. Only ODOMETRY has the raw gyro."""
    noise = SHAKEN if pair in ("px4-px4", "mavlink-px4") else OUTDOORS
    firmware = FIRMWARE[pair.split("-")[1]](2.5, noise=noise, rate_speed=rate_speed, seed=seed)
    firmware.state_delay, firmware.command_delay = 0.02, 0.01
    firmware.LOSS_TIME = 0.1 if output_mode == "torque" else 0.3  # As the manual advises.
    vehicle = json.loads(json.dumps(load("px4_sihsim_quadx").given))
    with rig_for(pair, folder, firmware, output_mode=output_mode, **vehicle) as rig:
        yield Mission(rig)


class Mission:
    """``track`` holds every position, and ``tilt`` is the greatest so far, in degrees.

    ``heave`` and ``drift`` are the farthest that a fault has taken it up or down, and sideways.
    """

    def __init__(self, rig):
        self.rig, self.firmware = rig, rig.firmware
        self.controller = ControllerNode()
        rig.executor.add_node(self.controller)
        self._poses = rig.node.create_publisher(PoseStamped, "command_pose", 1)
        self.track, self.tilt, self.heave, self.drift = [], 0.0, 0.0, 0.0
        rig.before_step.append(self._note)
        rig.step()
        rig.wait(lambda: self.controller._loop and self.controller._loop.running, timeout=900)

    def _note(self):
        self.track.append(self.position)
        lean = 2 * np.arcsin(min(np.hypot(*self.firmware.truth["q"][:2]), 1.0))
        self.tilt = max(self.tilt, np.degrees(lean))

    @property
    def position(self):
        return self.firmware.truth["x"].copy()

    @property
    def speed(self):
        return np.linalg.norm(self.firmware.truth["v"])

    @property
    def heading(self):
        x, y, z, w = self.firmware.truth["q"]
        return np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))

    def call(self, service):
        client = self.rig.node.create_client(Trigger, service)
        self.rig.wait(client.service_is_ready)
        answer = client.call_async(Trigger.Request())
        self.rig.wait(answer.done)
        return answer.result().success

    def aim(self, point, heading):
        """The target is given where the estimator believes that point to be."""
        message = PoseStamped()
        x, y, z = point + WORLD.apply(self.firmware.origin)
        message.pose.position = Point(x=x, y=y, z=z)
        message.pose.orientation = Quaternion(z=np.sin(heading / 2), w=np.cos(heading / 2))
        loop = self.controller._loop
        before = loop.counts["references_accepted"]
        self._poses.publish(message)
        self.rig.wait(lambda: loop.counts["references_accepted"] > before)

    def reach(self, point, within=0.1):
        self.rig.until(
            lambda: np.linalg.norm(self.position - point) < within and self.speed < 0.2, 6
        )

    def stray(self, seconds):
        """The farthest that the vehicle gets from where it is now."""
        start, first = self.position, len(self.track)
        self.rig.run(seconds)
        return np.linalg.norm(self.track[first:] - start, axis=1).max()

    def hand_over(self):
        assert self.firmware.hand_over()
        self.rig.until(lambda: self.rig.engaged[-1], 1.2)


def take_off(mission):
    rig, firmware = mission.rig, mission.firmware
    rig.until(lambda: rig.status.startswith("ready"), 5)
    rig.run(0.1)
    assert not mission.call("takeoff")
    assert not firmware.armed and firmware.mode == "position"
    firmware.armed = True
    mission.hand_over()
    assert mission.position[2] < 0.05
    assert mission.call("takeoff")
    mission.reach([0, 0, 1], within=0.15)


def fly_a_square(mission):
    first = len(mission.track)
    for corner in ([1, 0, 1], [1, 1, 1], [0, 1, 1], [0, 0, 1]):
        mission.aim(corner, -2.9)
        mission.reach(corner)
    assert abs(mission.heading + 2.9) < 0.1
    extent = np.abs(np.array(mission.track[first:]) - [0.5, 0.5, 1]).max(axis=0)
    assert np.abs(extent - [0.5, 0.5, 0]).max() < 0.2, extent


def survive_an_estimator_jump(mission):
    mission.firmware.jump([1.2, 0, -1.6])
    assert mission.stray(1.5) < 0.2
    assert len(mission.rig.resets) == 1


def yield_to_the_pilot(mission):
    rig, firmware = mission.rig, mission.firmware
    firmware.take_over()
    firmware.stick = np.array([1.0, 0, -0.6])
    rig.until(lambda: not rig.engaged[-1], 1.1)
    rig.until(lambda: mission.position[1] > 1.2, 3)
    firmware.stick = np.zeros(3)
    rig.until(lambda: mission.speed < 0.2, 2)
    assert firmware.hand_over()
    assert mission.stray(2) < 0.25
    assert rig.engaged[-1]


def survive_a_fault(mission, direction, cause, cure):
    """It strikes on the way to a far target, which must be forgotten. No pilot helps."""
    rig, firmware = mission.rig, mission.firmware
    start = mission.position
    mission.aim(start + np.array([20 * direction, 0, 0]), mission.heading)
    rig.until(lambda: mission.speed > 0.5, 3)
    cause()
    first = len(mission.track)
    rig.until(lambda: firmware.in_failsafe, 0.35 + firmware.LOSS_TIME)
    rig.until(lambda: not rig.engaged[-1], 1)
    cure()
    rig.until(lambda: firmware.time - firmware.heard < 0.02, 4)
    rig.until(lambda: rig.engaged[-1], 2.1)
    # It brakes, and comes back to where it was when it engaged.
    held = mission.position
    rig.until(lambda: mission.stray(0.5) < 0.1 and np.linalg.norm(mission.position - held) < 0.3, 6)
    assert rig.engaged[-1] and abs(mission.position[2] - start[2]) < 1.0
    moved = np.array(mission.track[first:]) - mission.track[first]
    mission.heave = max(mission.heave, np.abs(moved[:, 2]).max())
    mission.drift = max(mission.drift, np.hypot(*moved[:, :2].T).max())
    assert mission.tilt < 60
    assert min(point[2] for point in mission.track[first:]) > 0.1


def survive_a_lost_link(mission):
    connect = partial(setattr, mission.rig.link, "connected")
    survive_a_fault(mission, 1, partial(connect, False), partial(connect, True))


def survive_a_hung_controller(mission):
    executor, node = mission.rig.executor, mission.controller
    survive_a_fault(
        mission, -1, partial(executor.remove_node, node), partial(executor.add_node, node)
    )


def land(mission):
    rig, firmware = mission.rig, mission.firmware
    start = mission.position
    assert mission.call("land")
    rig.until(lambda: mission.position[2] < 0.02, 8)
    assert mission.speed < 0.6
    throttles = []
    rig.before_step.append(lambda: throttles.append(firmware.throttle))
    assert mission.stray(1) < 0.03
    assert np.mean(throttles[-50:]) < 0.9 * firmware.hover_throttle
    assert np.linalg.norm(mission.position - [*start[:2], 0]) < 0.1


PHASES = (
    take_off,
    fly_a_square,
    survive_an_estimator_jump,
    yield_to_the_pilot,
    survive_a_lost_link,
    survive_a_hung_controller,
    land,
)
