"""What passes between the supervisor's ticks and a solve, and the prediction over the delay."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.plan import Plan
from mr_vmpc.control.regulation import Regulation
from mr_vmpc.runtime.reflex import Advice
from mr_vmpc.runtime.screen import Sample

if TYPE_CHECKING:
    from mr_vmpc.control.core import Core


class Request(NamedTuple):
    """All that a solve needs.

    Attributes:
        now, sample: the time of the request, and the state.
        inputs: (k, n_u), in force from the sample to the plan's start.
        elapsed: the share of the first of those micro steps that had passed at the sample.
        start, time: the plan's first slot, and the controller's time when it takes effect.
        applied: the inputs since the last plan's start, or False if they say nothing of the plant.
        unwatched: the system may have been moved since its last state, so turn counts are void.
        reset, reseed: start afresh, or do so but keep the disturbance estimate.
        jump: how far to move the target.
        caveat: why no certificate of this plan will cover its commands. See ``cover``.
        lapsed: since the last request, something was outside what the certificate assumes.
        advice: what the system's reflex asks of this solve.
        last_input: the input just before the plan's start, if that is known.
    """

    now: float
    sample: Sample
    inputs: Array
    elapsed: float
    start: int
    time: float
    applied: Array | bool
    unwatched: bool
    reset: bool
    reseed: bool
    jump: Array | None
    caveat: str | None
    lapsed: bool
    advice: Advice = Advice()
    last_input: Array | None = None


class Outcome(NamedTuple):
    """A request, its plan (None if it raised or rested) and the law of the feedback around it."""

    request: Request
    plan: Plan | None
    law: Regulation | None = None


def predict(controller: "Core", request: Request) -> Array:
    """(q, v, z) at the start of the plan."""
    x, inputs = np.concatenate([request.sample.x, request.sample.z]), request.inputs
    return controller.predict(x, inputs, elapsed=request.elapsed) if len(inputs) else x
