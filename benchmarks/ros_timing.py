"""The controller node on the wall clock: jitter, latency and a warm start. And tracking with late
states, in simulated time."""

from harness import ROOT, page  # isort: skip

import random
import re
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from mr_vmpc.control.core import Core
from mr_vmpc.settings import load
from mr_vmpc.sim.loop import checked_problem, simulate

PAGE = ROOT / "docs" / "ros.md"
LATE = {"plant_delay": 0.04, "plant_jitter": 0.01, "plant_loss": 0.05}
GUSTS = {"plant_disturbance": "random", "plant_force": [0.25, 0.25, 0.25]}
FAST = {"micro_dt": 0.005, "horizon": 60, **GUSTS}
WARM_STARTS, KNOCKS = 3, 40
QUIET = ("--log-level", "error")

IDLE_TIMER = """
import rclpy
from geometry_msgs.msg import WrenchStamped

def tick():
    message = WrenchStamped()
    message.header.stamp = node.get_clock().now().to_msg()
    publisher.publish(message)

rclpy.init()
node = rclpy.create_node("idle")
publisher = node.create_publisher(WrenchStamped, "idle", 10)
node.create_timer(0.005, tick)
rclpy.spin(node)
"""
TARGETS = page.Targets()


def tracking_error(**overrides):
    """The RMS distance in metres from a circle of 1 m flown at 1.5 m/s, from 4 s to 12 s."""
    controller = Core.from_yaml("quad", initial_state=[0] * 6, duration=12, **overrides)
    times = np.arange(0.0, 14.0, 0.01)
    circle = np.column_stack([np.sin(1.5 * times), 1 - np.cos(1.5 * times), 0 * times])
    run = simulate(controller, events=[(0.0, lambda goal: goal.set_trajectory(times, circle))])
    errors = (run.states[:, :2] - circle[: len(run.times), :2])[run.times >= 4.0]
    return float(np.sqrt(np.mean(np.sum(errors**2, axis=1))))


def delay_table():
    rows = []
    for air, world in (("Still", {}), ("Gusts of 0.25 m/s²", GUSTS)):
        prompt, late = tracking_error(**world), tracking_error(**world, **LATE)
        ignored = tracking_error(**world, **LATE, use_stamps=False)
        rows.append(
            [
                air,
                1e3 * prompt,
                1e3 * late,
                TARGETS.at_most("the error with late states, over prompt", late / prompt, 2),
                1e3 * ignored,
            ]
        )
    return page.table(["Air", "Undelayed, mm", "Late, mm", "Ratio", "Late, stamps ignored"], rows)


@contextmanager
def flying(*names, **overrides):
    """A recorder, its flight and the processes, from the first command on."""
    from mr_vmpc.ros.flight import Flight
    from mr_vmpc.ros.processes import isolate, recording, start_node, stop_node

    isolate()
    with recording() as recorder:
        flight = Flight(recorder, checked_problem(load("quad", **overrides)))
        state = np.zeros(6)
        if "simulator" not in names:
            node, vehicle = recorder.node, flight.vehicle
            publisher = node.create_publisher(vehicle.state.type, vehicle.state.name, 10)
            flight.send = lambda: publisher.publish(
                vehicle.write_state(node.get_clock().now().to_msg(), state)
            )
            node.create_timer(0.01, flight.send)
        flight.state, began = state, time.monotonic()
        nodes = [start_node(name, {"config": "quad", **overrides}, *QUIET) for name in names]
        try:
            if not recorder.wait(lambda: flight.commands, 600.0):
                raise SystemExit(f"no command came: {flight.status}")
            flight.ready = time.monotonic() - began
            yield recorder, flight, nodes
        finally:
            for node in nodes:
                stop_node(node)


def megabytes(process, field):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+)", status)[1]) * 1024 / 1e6


def jitter(messages):
    """The p99 and the largest distance of an interval from 5 ms, in ms, and the rate in Hz."""
    from mr_vmpc.ros.flight import stamps

    intervals = np.diff(stamps(messages))
    return (*(1e3 * np.percentile(np.abs(intervals - 0.005), [99, 100])), 1 / intervals.mean())


def timer_rows(seconds):
    from rcl_interfaces.srv import SetParameters
    from rclpy.parameter import Parameter

    with flying("controller", "simulator", **FAST) as (recorder, flight, nodes):
        idle = subprocess.Popen([sys.executable, "-c", IDLE_TIMER], stderr=subprocess.DEVNULL)
        try:
            ticks = recorder.record(flight.vehicle.commands[0].type, "idle")
            recorder.wait(lambda: len(ticks) > 200, 60.0)
            marks, size = (len(flight.commands), len(ticks)), megabytes(nodes[0], "VmRSS")
            recorder.wait(lambda: False, seconds)
            ours, theirs = jitter(flight.commands[marks[0] :]), jitter(ticks[marks[1] :])
            growth = megabytes(nodes[0], "VmRSS") - size
        finally:
            idle.kill()
            idle.wait()
        # Other weights than it has, so that the node must pose its problem again.
        weights = (flight.problem.Q.diagonal() * random.uniform(1.0, 1.1)).tolist()
        change = Parameter("state_weights", value=weights).to_parameter_msg()
        client = recorder.node.create_client(SetParameters, "controller/set_parameters")
        recorder.wait(client.service_is_ready, 60.0)
        mark, began = len(flight.commands), time.monotonic()
        answer = client.call_async(SetParameters.Request(parameters=[change]))
        if not (recorder.wait(answer.done, 600.0) and answer.result().results[0].successful):
            raise SystemExit("the change of weights failed")
        took, during = time.monotonic() - began, jitter(flight.commands[mark:])
    return [
        [f"Command rate over {seconds:g} s, asked for 200 Hz", f"{ours[2]:.1f} Hz"],
        ["Jitter of commands, p99 and largest", f"{ours[0]:.3f} ms, {ours[1]:.2f} ms"],
        ["The same of an idle rclpy timer", f"{theirs[0]:.3f} ms, {theirs[1]:.2f} ms"],
        ["Ratio at p99", TARGETS.at_most("jitter over an idle timer's", ours[0] / theirs[0], 1.5)],
        ["Growth of the node's memory in that time", f"{growth:.2f} MB"],
        [
            f"Jitter during a change of weights that took {took:.1f} s",
            f"{during[0]:.2f} ms, {during[1]:.2f} ms",
        ],
    ]


def reaction(recorder, flight):
    """The seconds from publishing a drop of 1 m to receiving the first command that answers it."""
    recorder.wait(lambda: False, random.uniform(0.3, 0.35))
    before = flight.commands[-1].wrench.force.z
    flight.state[1], began = -1.0, time.monotonic()
    flight.send()
    if not recorder.wait(lambda: flight.commands[-1].wrench.force.z > before + 1.0, 5.0):
        raise SystemExit(f"the controller did not answer: {flight.status}")
    flight.state[1] = 0.0
    return time.monotonic() - began


def start_rows():
    starts = []
    for remaining in range(WARM_STARTS, -1, -1):  # the first fills the cache
        with flying("controller") as (recorder, flight, nodes):
            starts.append((flight.ready, megabytes(nodes[0], "VmHWM")))
            if not remaining:
                times = 1e3 * np.array([reaction(recorder, flight) for _ in range(KNOCKS)])
                figures = flight.figures
    ready, peak = np.median(starts[1:], axis=0)
    spread = ", ".join(f"{value:.1f}" for value in np.percentile(times, [0, 50, 100]))
    return [
        ["A jump in the state to its first command: least, median, most", f"{spread} ms"],
        ["A solve's state to its plan's first command, median", f"{figures['latency_ms']} ms"],
        ["Of which the solve", f"{figures['solve_ms']} ms"],
        [
            "Warm start, from launching Python to the first command, s",
            TARGETS.at_most("a warm start in s", ready, 3),
        ],
        ["Peak resident memory then, MB", TARGETS.at_most("the peak in MB", peak, 400)],
    ]


def main():
    parser = page.parser(__doc__, PAGE)
    parser.add_argument("--seconds", type=float, default=60.0, help="how long to measure jitter")
    arguments = parser.parse_args()
    page.publish("delay", delay_table(), arguments.write, PAGE)
    table = page.table(["", "Measured"], timer_rows(arguments.seconds) + start_rows())
    page.publish("timing", f"{table}\n\n{page.machine()}", arguments.write, PAGE)
    TARGETS.exit()


if __name__ == "__main__":
    main()
