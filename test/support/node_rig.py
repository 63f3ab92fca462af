"""Node processes under test, and what every closed loop of them must show.

Waits are on events, with a timeout long enough for a cold cache on a busy machine.
"""

import os
import tempfile
from contextlib import contextmanager

import numpy as np
import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter

from mr_vmpc.ros.flight import Flight, stamps
from mr_vmpc.ros.processes import isolate, recording, start_node, stop_node
from mr_vmpc.settings import load
from mr_vmpc.sim.loop import checked_problem
from mr_vmpc.sim.summary import summarise

PATIENCE = 400.0


class Rig:
    """Starts nodes on one config, records their flight, and plays any other party."""

    def __init__(self, recorder, parameters, log):
        self.recorder, self.node, self.parameters = recorder, recorder.node, parameters
        overrides = {name: value for name, value in parameters.items() if name != "config"}
        self.flight = Flight(recorder, checked_problem(load(parameters["config"], **overrides)))
        self.processes, self._log, self._environment = [], log, os.environ.copy()

    @property
    def log(self):
        return os.pread(self._log.fileno(), 10**6, 0).decode(errors="replace")

    def start(self, name, *arguments, parameters=None, environment=None, **options):
        options |= {"stdout": self._log, "stderr": self._log}
        options["env"] = self._environment | (environment or {})
        parameters = self.parameters if parameters is None else parameters
        self.processes.append(start_node(name, parameters, *arguments, **options))
        return self.processes[-1]

    def start_in_view(self, *arguments):
        """Start both nodes, but the flight only once the recorder has discovered each of them."""
        self.start("simulator", *arguments)
        self.start("controller", *arguments, parameters=self.parameters | {"autostart": False})
        assert self.change("configure")
        self.wait(lambda: self.flight.states)
        assert self.change("activate")

    def change(self, label):
        """Ask for a lifecycle transition, and return whether it succeeded."""
        transition = Transition(label=label)
        return self.call(ChangeState, "controller/change_state", transition=transition).success

    def stop(self, process):
        self.processes.remove(process)
        assert stop_node(process) == 0, self.log

    def wait(self, done, timeout=PATIENCE):
        def lost():
            return any(process.poll() is not None for process in self.processes)

        finished = self.recorder.wait(lambda: lost() or done(), timeout)
        assert finished and not lost(), f"{self.flight.status}\n{self.flight.figures}\n{self.log}"

    def fly(self, seconds):
        end = self.flight.elapsed + seconds
        self.wait(lambda: self.flight.elapsed >= end)

    def hear(self, text, timeout=60.0):
        """Wait for a new diagnostic message that holds this text."""
        seen = len(self.flight.reports)
        self.wait(lambda: len(self.flight.reports) > seen and text in self.flight.status, timeout)

    def count(self, name):
        return int(self.flight.figures.get(name, 0))

    def send(self, topic, message):
        """Publish once, when the message will be received."""
        publisher = self.node.create_publisher(type(message), topic, 10)
        self.wait(publisher.get_subscription_count, 60.0)
        self.recorder.wait(lambda: False, 0.2)
        publisher.publish(message)

    @contextmanager
    def streaming(self, topic, kind, make, period=0.01, qos=10):
        """Publish ``make()`` at this period, during waits."""
        publisher = self.node.create_publisher(kind, topic, qos)
        timer = self.node.create_timer(period, lambda: publisher.publish(make()))
        yield
        self.node.destroy_timer(timer)
        self.node.destroy_publisher(publisher)

    def call(self, kind, name, **fields):
        client = self.node.create_client(kind, name)
        self.wait(client.service_is_ready)
        self.recorder.wait(lambda: False, 0.2)
        future = client.call_async(kind.Request(**fields))
        self.wait(future.done)
        return future.result()

    def set(self, name, value):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(SetParameters, "controller/set_parameters", parameters=parameters).results[
            0
        ]

    def state(self):
        return self.flight.vehicle.read_state(self.flight.states[-1])


@contextmanager
def running(config, *names, namespace="", **overrides):
    """A rig with these nodes started. On the way out, each must exit with 0 on Ctrl-C."""
    isolate()
    with recording(namespace) as recorder, tempfile.TemporaryFile("a+b") as log:
        rig = Rig(recorder, {"config": config, **overrides}, log)
        try:
            for name in names:
                rig.start(name, "-r", f"__ns:=/{namespace}")
            yield rig
        finally:
            codes = [stop_node(process) for process in rig.processes]
        assert not any(codes) and "Traceback" not in rig.log, rig.log
    assert_commands_within_limits(rig.flight)


def assert_commands_within_limits(flight):
    limits, vehicle = flight.problem.limits, flight.vehicle
    if vehicle.settings["system"] != "quadrotor" and flight.commands:
        rest = np.zeros((len(flight.commands), limits.n_x))
        inputs = np.array(list(map(vehicle.read_command, flight.commands, rest)))
        assert (limits.excess(rest, inputs)[:, ~limits.on_state] <= 1e-9).all()


def assert_closed_loop(flight, *, lockstep):
    """For `quad` or `fpu`, flown for its ``duration``."""
    settings = flight.problem.settings
    run = flight.run(settings["duration"])
    summary = summarise(run)
    # Discovery may cost a recorder the very start, but it must have seen the transient.
    assert np.abs(run.states).max() > 0.2
    assert summary["input_violations"] == summary["state_violations"] == 0
    if settings["system"] == "fpu":
        assert summary["cost"] <= 5.6
        assert np.abs(run.states[-1, :2]).max() < 0.1
    else:
        assert np.hypot(*run.states[-1, :2]) <= 0.02 and abs(run.states[-1, 2]) <= 0.01
    intervals = np.diff(stamps(flight.commands))
    if lockstep:
        np.testing.assert_allclose(intervals, 0.01)
    else:
        # A busy machine may cost some ticks, but then the node must own up to each.
        reported, *sent = stamps([flight.reports[-1], *flight.commands])
        ticks = np.sum(np.array(sent) <= reported) + int(flight.figures.get("commands_skipped", 0))
        assert ticks / (reported - sent[0]) == pytest.approx(100.0, rel=0.02)
        assert np.percentile(intervals, 10) < 0.015
    slow, fast = (np.abs(np.diff(run.inputs[50:150], axis=0)) > 1e-9).sum(axis=0)
    assert fast > 90 and slow < (fast / 4 if lockstep else fast)
    assert int(flight.figures["certified"]) > 0
    if lockstep:
        assert flight.figures["uncertified"] == flight.figures["failsafe"] == "0"
