"""An adapter on the bench: a vehicle that is held still, and a scripted controller."""

from contextlib import contextmanager

from support.adapter_rig import FIRMWARE, PAIRS, rig_for  # isort: skip

from geometry_msgs.msg import TwistStamped, Vector3, WrenchStamped

ARDUPILOT = [pair for pair in PAIRS if pair.endswith("ardupilot")]
WITH_FRAMES = ["mavlink-px4", "px4-px4"]
# Each of these joins an attitude to a position.
JOINED = ["mavlink-ardupilot", "mavros-px4", "mavros-ardupilot"]


RATES = (0.1, 0.2, 0.3)


class Script:
    """Publishes what a controller would. With ``rates`` None it is in its failsafe."""

    def __init__(self, rig):
        self.thrust, self.moment, self.rates, self.alive = 9.81, (0.1, 0.2, 0.03), RATES, True
        self._rig = rig
        self._wrenches = rig.node.create_publisher(WrenchStamped, "command_wrench", 10)
        self._rates = rig.node.create_publisher(TwistStamped, "command_rates", 10)
        rig.before_step.append(self._publish)

    def _publish(self):
        wrench, twist = WrenchStamped(), TwistStamped()
        wrench.header.stamp = twist.header.stamp = self._rig.now
        wrench.wrench.force.z, wrench.wrench.torque = self.thrust, vector(self.moment)
        if self.alive:
            self._wrenches.publish(wrench)
        if self.alive and self.rates:
            twist.twist.angular = vector(self.rates)
            self._rates.publish(twist)


def vector(values):
    return Vector3(**dict(zip("xyz", map(float, values), strict=True)))


def numbers(message, fields="xyz"):
    return [getattr(message, field) for field in fields]


@contextmanager
def bench_for(folder, pair, engage=True, prepare=lambda firmware: None, step=0.05, **parameters):
    firmware = FIRMWARE[pair.split("-")[1]]()
    firmware.held = True
    prepare(firmware)
    with rig_for(pair, folder, firmware, **{"mass": 1.0, "micro_dt": step} | parameters) as rig:
        rig.step_size, rig.script = step, Script(rig)
        if engage:
            rig.until(lambda: rig.status.startswith("ready"), 5)
            rig.step()
            firmware.armed = True
            assert firmware.hand_over()
            rig.until(lambda: rig.engaged[-1], 1.2)
            rig.run(2 * step)
        yield rig


def stamp_age(rig):
    """Of the newest state on `odom`, in seconds."""
    now, stamp = rig.now, rig.states[-1].header.stamp
    return now.sec - stamp.sec + (now.nanosec - stamp.nanosec) / 1e9


def heard_since(rig, start):
    """The setpoints after that time, checking that no keep-alive came without one."""
    received = [entry for entry in rig.firmware.received if entry[0] > start]
    assert received or rig.firmware.heard <= start
    return received
