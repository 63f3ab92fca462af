"""The controller's status on `/diagnostics`: what is wrong, the likely cause, and the figures."""

from collections import Counter
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from mr_vmpc.control.plan import Status
from mr_vmpc.ros.control_loop import ControlLoop
from mr_vmpc.ros.vehicles.flying import ODOMETRY, POSE
from mr_vmpc.runtime.report import Report

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR

# A controller's other topics that have the type of a state.
_OUTPUTS = ("/reference", "/disturbance", "/joint_commands", "/command_pose", "/command_pose_2d")
_OF_PLANS = (Status.CERTIFIED, Status.TAIL, Status.UNCERTIFIED, Status.FAILSAFE)
# Counts that are worth a warning in the second in which they rise.
_EVENTS = {
    "failsafe_steps": "the failsafe was in force for a while",
    "recovery_steps": "the recovery law, which has no certificate, righted it or stopped a fall",
    Status.UNCERTIFIED.value: "some plans are uncertified, so limits on the state may be broken",
    "plans_late": "some plans came late, which no certificate covers; raise plan_lead, or shorten "
    "the horizon",
    "commands_skipped": "some commands were skipped because the timer fired late",
    "uncertified_ran_on": "some commands are uncertified: a plan ran on without feedback",
    "uncertified_late": "some commands are uncertified: their plan came after its start",
    "uncertified_skipped": "some commands are uncertified: an input before them was skipped",
    "uncertified_clipped": "some commands are uncertified: the input limits changed them",
    "uncertified_old_state": "some commands are uncertified: their state was older than state_age, "
    "or of unknown age; raise state_age, or send states sooner and stamp them on this clock",
    "uncertified_filtered": "some commands are uncertified: their state was incomplete, so "
    "estimate_error does not cover it; publish every position and velocity",
    "streams_stopped": "a stream of trajectories stopped in motion; it rests on its last point",
    "clock_jumps": "the clock jumped back, so the controller started afresh",
}


class Diagnostics:
    """Publishes one status, and logs it when it changes."""

    def __init__(self, node: Any) -> None:
        self._node = node
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._counts: Counter[str] = Counter()
        self._time: float | None = None
        self._logged = ""

    def publish_phase(self, level: bytes, text: str) -> None:
        """Report on a node that is not running."""
        self._time = None
        self._publish(level, text, {})

    def publish_loop(self, loop: ControlLoop) -> None:
        """Report on a running node, and on the time since the last report."""
        now, counts = loop.time.now(), loop.counts
        report = loop.runtime.report(now)
        level, text = self._judge(loop, report, now, counts - self._counts)
        self._time, self._counts = now, counts
        self._publish(level, text, _figures(loop, report, counts))

    def _publish(self, level: bytes, text: str, figures: dict[str, Any]) -> None:
        node = self._node
        status = DiagnosticStatus(
            level=level,
            name=f"{node.get_fully_qualified_name()}: control",
            message=text,
            hardware_id=node.settings.system or "",
            values=[KeyValue(key=key, value=str(value)) for key, value in figures.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = node.get_clock().now().to_msg()
        self._publisher.publish(message)
        if text != self._logged:
            self._logged = text
            if level == OK:
                node.get_logger().info(text)
            else:
                node.get_logger().warning(text)

    def _judge(
        self, loop: ControlLoop, report: Report, now: float, new: Counter[str]
    ) -> tuple[bytes, str]:
        node, runtime = self._node, loop.runtime
        if loop.time.simulated and now == 0:
            return ERROR, "use_sim_time is set but /clock reads zero; start it, or unset that"
        if now == self._time:
            return WARN, "/clock is paused, and the commands with it"
        if runtime.state(now) is None:
            level = WARN if self._time is None else ERROR
            return level, _no_state(node, loop.vehicle.state, loop.state_refusal or report.warning)
        if new["solves_failed"]:
            return ERROR, f"a solve failed: {report.error}"
        if loop.command is None:
            return OK, "waiting for the first plan"
        if loop.command.status is Status.FAILSAFE or new[Status.FAILSAFE.value]:
            return ERROR, "failsafe: states arrive, but there is no plan for them"
        if warnings := [text for text in (report.warning, loop.vehicle.warning) if text]:
            return WARN, ". Also, ".join(warnings)
        if new["obstacles_refused"] and loop.obstacles and loop.obstacles.refusal:
            return WARN, loop.obstacles.refusal
        if new["references_refused"] and loop.references.refusal:
            return WARN, loop.references.refusal
        if new["breaches"]:
            needed = ", ".join(map(str, report.breaches))
            return WARN, f"the states breach the declared bounds; so far it would take {needed}"
        for event, text in _EVENTS.items():
            if new[event]:
                return WARN, text
        topics = [node.resolve_topic_name(topic.name) for topic in loop.vehicle.commands]
        needed = topics[-1] if loop.settings.command_order else topics[0]
        if not node.count_subscribers(needed):
            return WARN, f"nothing subscribes to {needed}"
        if not runtime.engaged:
            return OK, "commanding, but not engaged"
        if loop.command.status is Status.IDLE:
            return OK, "in control, and idling on the ground"
        if loop.command.status is Status.SPOOLING:
            return OK, "in control, and landing or taking off by a law that has no certificate"
        if new["uncertified_feedback"]:
            return OK, "in control, with micro feedback that no certificate covers"
        if report.plan and report.plan.held_back:
            return OK, f"in control, and held back by {report.plan.held_back}"
        return OK, "in control"


def _no_state(node: Any, state: Any, refusal: str | None) -> str:
    topic = node.resolve_topic_name(state.name)
    wanted = state.type_name
    types = {info.topic_type for info in node.get_publishers_info_by_topic(topic)}
    if types and wanted not in types:
        cause = f"it carries {', '.join(sorted(types))}, not {wanted}"
        if {wanted, *types} == {ODOMETRY, POSE}:
            cause += "; see state_message"
    elif types:
        cause = refusal or "its publisher is silent"
    elif others := [
        name
        for name, carried in node.get_topic_names_and_types()
        if wanted in carried and not name.endswith(_OUTPUTS) and node.count_publishers(name)
    ]:
        cause = f"nothing publishes it; did you mean {min(others)}? Check namespace and remapping"
    else:
        cause = "nothing publishes it; start the estimator or simulator, and check ROS_DOMAIN_ID"
    return f"no usable state on {topic}: {cause}"


def _figures(loop: ControlLoop, report: Report, counts: Counter[str]) -> dict[str, Any]:
    figures: dict[str, Any] = {"engaged": str(loop.runtime.engaged).lower()}
    if loop.obstacles:
        figures["obstacles"] = len(loop.runtime.obstacles)
    if command := loop.command:
        figures["status"] = command.status
        if command.caveat:
            figures["caveat"] = command.caveat
    if plan := report.plan:
        figures |= {"iterations": plan.iterations, "cost": f"{plan.cost:.6g}"}
        figures |= {"accepted": plan.accepted, "held_back": plan.held_back or "no"}
    figures |= {f"needs_{b.parameter}_{b.coordinate}": f"{b.size:.3g}" for b in report.breaches}
    figures |= {status.value: 0 for status in _OF_PLANS} | dict(sorted(counts.items()))
    return figures | {f"{name}_ms": f"{1e3 * time:.4g}" for name, time in report.times.items()}
