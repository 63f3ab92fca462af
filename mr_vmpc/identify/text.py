"""The findings as YAML for a config, with everything else in comments."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from mr_vmpc.identify.evidence import Evidence
from mr_vmpc.identify.findings import USUAL_AGE, Bound, Findings
from mr_vmpc.identify.fitting import Estimate

_EMPIRICAL = (
    "These bounds are empirical. They cover what happened in this log, and a stronger wind or a "
    "harder manoeuvre may pass them. No log shows a steady or slow error of the estimate, such as "
    "a bias or a drift: add what you know of those to estimate_error."
)


def comments(paragraphs: Iterable[str]) -> list[str]:
    """Whatever the text holds, it stays within its comment."""
    plain = ("".join(c if c.isprintable() else " " for c in text) for text in paragraphs)
    return [f"# {line}" for text in plain for line in textwrap.wrap(text, 98)]


def describe(found: Findings, evidence: Evidence, allowance: float) -> list[str]:
    """The lines of a config."""
    fitted, held = found.seconds
    lines = comments(
        [
            f"Fitted to {fitted:.3g} s of the log, and checked on the next {held:.3g} s. Each "
            f"bound is the largest found, plus {100 * allowance:g}%.",
            _EMPIRICAL,
            *evidence.notes,
        ]
    )
    groups: dict[str, list[str]] = {}
    for estimate in found.estimates:
        groups.setdefault(estimate.knob.parameter, []).append(_estimate(estimate))
    groups["command_delay"].append(_of_delay(evidence))
    groups["state_delay"] = []
    for name, bound in found.bounds.items():
        groups[name] = list(_of_bound(name, bound, found))
    if "steady_force" in found.changes:
        groups["steady_force"] = [
            "The observer's largest estimate, for which the tube's gains are chosen. Until the "
            f"observer has settled the whole force acts, which reached "
            f"{_yaml(found.force.tolist())}."
        ]
    for name, said in groups.items():
        lines += [""] * bool(said) + comments([" ".join(said)])
        if name in found.changes:
            lines.append(f"{name}: {_yaml(found.changes[name])}")
    return lines


def _estimate(estimate: Estimate) -> str:
    knob, value, error, fitted = estimate
    name = knob.name.replace("the", "The", 1) if knob.name.startswith("the ") else knob.name
    if not fitted:
        return (
            f"{name} was not fitted, so the config's value stays: the log has too little "
            f"excitation (standard error {error:.2g}). Log brisker moves on every axis."
        )
    said = f"{name} is {value:g}, with a standard error of {error:.1g}."
    at_end = value >= knob.high or value <= knob.low != 0
    return said + " That is the end of its range, so it may lie beyond." * at_end


def _of_delay(evidence: Evidence) -> str:
    if evidence.whole_loop:
        return "It is state_delay + command_delay, which a log cannot tell apart."
    return (
        "That is only the part of the loop's delay that this log sees, so it lowers neither delay."
    )


def _of_bound(name: str, bound: Bound, found: Findings) -> Iterator[str]:
    problem = found.problem
    names: Sequence[str] = problem.limit_names[: len(bound.fitted)]
    if name == "state_age":
        yield f"It covers {USUAL_AGE:.1%} of the micro steps, and an older state is not certified."
    samples = {"state_age": "micro steps", "estimate_error": "states"}.get(name, "plans")
    yield f"Held out: {bound.breaches} of {bound.checked} {samples} passed the bound."
    raised = np.flatnonzero(bound.final[: len(bound.fitted)] > bound.fitted)
    if name == "estimate_error":
        raised = raised[~found.unseen[raised]]
    if len(raised):
        each = (
            f"{name if name == 'state_age' else names[k]} from {bound.fitted[k]:g} (at "
            f"{bound.worst[k]:.1f} s)"
            for k in raised.tolist()
        )
        yield f"Raised to cover them, and so not checked: {', '.join(each)}."
    if name == "estimate_error" and found.unseen.any():
        yield (
            f"The log lacks {', '.join(np.array(names)[found.unseen])}, which keep the config's "
            "values. Under a bound, commands are certified only from whole states."
        )
    if name != "state_age":
        yield f"The largest came at {_yaml(np.round(bound.worst, 1).tolist())} s."
    if name == "disturbance_bound":
        yield (
            "It leaves out any force too brief to be told from noise, which may reach about "
            f"{_yaml(found.hidden.tolist())}."
        )
    if name == "disturbance_bound" and problem.settings.observer_time:
        yield (
            "It bounds the force less the estimate of an observer with observer_time "
            f"{problem.settings.observer_time:.3g}, for a plan that is followed for up to "
            f"{found.kept:.3g} s. A longer spell of `tail` needs more: see --kept. A plan that is "
            f"never replaced needs {_yaml(found.lasting.tolist())}."
        )


def _yaml(value: Any) -> str:
    """With a point and no exponent, as ROS needs of a float."""
    if isinstance(value, list):
        return f"[{', '.join(map(_yaml, value))}]"
    return np.format_float_positional(value, trim="0")
