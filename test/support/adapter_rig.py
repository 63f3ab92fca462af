"""An adapter, a test autopilot and a controller, stepped together in simulated time.

All share one executor, and DDS delivers within a process before `publish` returns. So each step
runs until nothing is left to do, and the outcome does not depend on the machine's load.
"""

from contextlib import contextmanager, suppress
from importlib import import_module
from time import monotonic, sleep

import pytest

pytest.importorskip("rclpy")
pytest.importorskip("rotorpy")

import rclpy
import yaml
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock
from std_msgs.msg import Bool, Empty

from mr_vmpc.ros.messages import to_message
from mr_vmpc.ros.processes import isolate
from support.autopilots.arducopter import ArduCopter
from support.autopilots.firmware import Px4

PACKAGES = {"px4": "px4_msgs", "mavros": "mavros_msgs", "mavlink": "pymavlink"}
FIRMWARE = {"px4": Px4, "ardupilot": ArduCopter}
START = 100  # The clock of ROS, in seconds, when the autopilot boots.
PAIRS = ["mavlink-px4", "mavlink-ardupilot", "mavros-px4", "mavros-ardupilot", "px4-px4"]


class Rig:
    """``before_step`` callbacks run once a step. ``states``, ``engaged`` and ``resets`` grow."""

    def __init__(self, protocol, firmware):
        self.protocol, self.firmware = protocol, firmware
        self.node = rclpy.create_node("autopilot", start_parameter_services=False)
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.states, self.engaged, self.resets, self.before_step = [], [], [], []
        self.node.create_subscription(Odometry, "odom", self.states.append, 10)
        self.node.create_subscription(Bool, "engaged", lambda m: self.engaged.append(m.data), 10)
        self.node.create_subscription(Empty, "estimator_reset", self.resets.append, 10)
        self._clock = self.node.create_publisher(Clock, "/clock", 1)
        self.now = to_message(START * 10**9)
        self.step_size = 0.01
        self._drained = 0

    def attach(self, adapter):
        self.adapter = adapter
        self.executor.add_node(adapter)
        if self.protocol == "mavlink":
            drain = adapter._port.drain

            def counted():
                for message in drain():
                    self._drained += 1
                    yield message

            adapter._port.drain = counted

    @property
    def status(self):
        return self.adapter.describe()[1]

    def settle(self):
        busy = True
        while busy:
            busy = False
            # With no timeout, the executor times out after each pass over what was ready.
            with suppress(TimeoutException):
                while True:
                    handler, _, _ = self.executor.wait_for_ready_callbacks(timeout_sec=0)
                    handler()
                    handler.result()
                    busy = True

    def wait(self, done, timeout=30.0):
        """With simulated time standing still."""
        deadline = monotonic() + timeout
        self.settle()
        while not done():
            assert monotonic() < deadline, "timed out"
            sleep(0.0002)
            self.settle()

    def step(self):
        self.firmware.step(self.step_size)
        self.now = to_message(START * 10**9 + round(self.firmware.time * 1e6) * 1000)
        self._clock.publish(Clock(clock=self.now))
        for callback in self.before_step:
            callback()
        self.settle()
        self.link.receive()
        self.link.send()
        # A MAVLink port is read by a thread, so its packets are waited for.
        self.wait(lambda: self.protocol != "mavlink" or self._drained >= self.link.sent)

    def run(self, seconds):
        for _ in range(round(seconds / self.step_size)):
            self.step()

    def until(self, done, seconds):
        """Returns how long it took."""
        start = self.firmware.time
        while not done():
            assert self.firmware.time - start < seconds, self.status
            self.step()
        return self.firmware.time - start


@contextmanager
def rig_for(pair, folder, firmware=None, wiring=None, **parameters):
    """``pair`` is one of ``PAIRS``. Every node reads the same config, as under `ros2 launch`.

    ``wiring`` holds arguments for the link.
    """
    protocol, kind = pair.split("-")
    pytest.importorskip(PACKAGES[protocol], reason=f"{PACKAGES[protocol]} is not installed")
    firmware = firmware or FIRMWARE[kind](heading=2.5)
    config = folder / "vehicle.yaml"
    isolate()
    rclpy.init(
        args=["--ros-args", "-r", "__ns:=/uav", "-p", f"config:={config}"],
        signal_handler_options=SignalHandlerOptions.NO,
    )
    try:
        rig = Rig(protocol, firmware)
        name = protocol.capitalize()
        link = getattr(import_module(f"support.autopilots.{protocol}_link"), f"{name}Link")
        rig.link = link(firmware, rig.node, **wiring or {})
        rig.link.clock_offset = 0.0 if protocol == "mavlink" else START
        parameters = {"lockstep": True} | firmware.calibration | rig.link.parameters | parameters
        config.write_text(yaml.safe_dump(parameters))
        rig.attach(getattr(import_module(f"mr_vmpc.ros.adapters.{protocol}"), f"{name}Adapter")())
        try:
            yield rig
        finally:
            rig.link.close()
            for node in rig.executor.get_nodes():
                node.destroy_node()
        assert firmware.forbidden == []
    finally:
        rclpy.shutdown()
