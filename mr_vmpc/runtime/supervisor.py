"""Runs a controller against a clock that it is handed: what to solve, and what to send, when.

    any time      observe    screen a state
    macro tick    request    the newest state, and the inputs from its time to the plan's start
    in a worker   solve      predict over those inputs, and step the controller
    when done     deliver    queue the plan
    micro tick    command    look the input up by time, or fall back on the failsafe

``solve`` alone steps the controller, and may run in a second thread beside the other methods.
While a system's reflex is in charge, it gives the commands, and a solve only tends the reference.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.control.plan import Breach, Plan, Status, largest
from mr_vmpc.control.regulation import Regulation
from mr_vmpc.errors import ConfigError
from mr_vmpc.runtime.buffer import MAX_TAIL, Command, CommandBuffer
from mr_vmpc.runtime.cover import Coverage
from mr_vmpc.runtime.feedback import Feedback
from mr_vmpc.runtime.filter import ModelFilter
from mr_vmpc.runtime.first_order import FirstOrderTracker
from mr_vmpc.runtime.goal import Goal
from mr_vmpc.runtime.reflex import Advice, find_reflex
from mr_vmpc.runtime.request import Outcome, Request, predict
from mr_vmpc.runtime.screen import Sample, StateScreen
from mr_vmpc.runtime.slew import Slew

if TYPE_CHECKING:
    from mr_vmpc.control.core import Core

SMALL_JUMP = 0.05
"""An estimator reset that moves no coordinate by more than this keeps the seed."""
_STAMP_ROUNDING = 1e-3  # micro steps: a float resolves the seconds since 1970 to a quarter of 1e-6


class Supervisor:
    """The timing logic around one controller. With ``instant``, a plan starts at its own tick.

    The tick methods take the time ``now`` and, if the tick is late, the time it was ``due``.

    Attributes:
        counts: plans by status, refused states by reason, and other events by name.
        breaches: the largest so far, for each coordinate and parameter.
        engaged: whether the commands are being applied.
    """

    def __init__(self, controller: "Core", *, instant: bool = False) -> None:
        settings, grid = controller.problem.settings, controller.problem.grid
        self.controller = controller
        self.goal = Goal(controller)
        self.reflex = find_reflex(controller, self.goal)
        self.counts: Counter[str] = Counter()
        self.breaches: tuple[Breach, ...] = ()
        self.engaged = True
        self._settings = settings
        self._dt, self._micro_steps = grid.micro_dt, grid.micro_steps
        self._lead = 0 if instant else settings.plan_lead
        self._delay = settings.state_delay + settings.command_delay
        self._timeout = settings.state_timeout or max(0.25, 2 * grid.macro_dt)
        if settings.time_budget >= settings.plan_lead * self._dt:
            raise ConfigError(
                f"time_budget must be under plan_lead x micro_dt = "
                f"{settings.plan_lead * self._dt:g} s, or every plan is late; lower it or "
                "raise plan_lead"
            )
        self._pending: Request | None = None
        self._law: Regulation | None = None
        self.restart()

    def restart(self) -> None:
        """Forget all that has a time, but the reference. Nothing is sent until the next plan."""
        past = math.ceil((2 * self._timeout + self._delay) / self._dt)
        model_filter = ModelFilter(lambda: self.controller.problem, self._acting, self._timeout)
        sent = partial(self._acting, overrides=True)
        tracker = FirstOrderTracker(lambda: self.controller.problem, sent, self._timeout)
        self.screen = StateScreen(self.controller.system, self._timeout, model_filter, tracker)
        self._feedback = Feedback(past, self.screen.difference)
        self._slew = Slew(self.controller)
        self._buffer = CommandBuffer(past + self._lead + MAX_TAIL * self._micro_steps)
        self._origin: float | None = None
        self._now = -math.inf
        self._slot: int | None = None
        self._start: int | None = None
        self._unstarted: tuple[Request, Plan] | None = None
        self._coverage = Coverage(self._buffer)
        self._blind_until = -math.inf  # the slot from which inputs are known and applied again
        self._engaged_from = -math.inf
        self._commanding = False
        self._reset = self._reseed = self._unwatched = self._lapsed = True
        self._abandoned = self._pending
        if self.reflex:
            self.reflex.restart()

    def observe(
        self, x: Any, now: float, stamp: float | None = None, *, age: float | None = None
    ) -> str | None:
        """Take a state (q, v), or return why not. Give ``age`` if stamps use another time axis."""
        self._watch_clock(now)
        if stamp is None or not self._settings.use_stamps:
            stamp, age = None, 0.0
        elif age is None:
            age = now - stamp
        refusal = self.screen.offer(x, now, stamp, age)
        self.counts[f"states_{refusal or 'accepted'}"] += 1
        return refusal

    def set_engaged(self, engaged: bool) -> None:
        """A change starts afresh. The target follows the pose while disengaged, then holds it."""
        if engaged != self.engaged:
            self._reset = self.goal.hold_due = True
            if self._slot is not None:
                self._blind_until = max(self._blind_until, self._slot + 1)
                self._engaged_from = self._slot + 1
            self._coverage.void("unpredicted")
        self.engaged = engaged

    def estimator_reset(self, now: float) -> None:
        """The estimate jumps about now: move the target with it, and learn nothing from it."""
        self.screen.expect_jump(now)
        self.counts["estimator_resets"] += 1

    def plan(self, now: float) -> Plan | None:
        """A macro tick whose solve takes no time."""
        request = self.request(now)
        if request is None:
            return None
        outcome = self.solve(request)
        self.deliver(outcome)
        return outcome.plan

    def solve_due(self, now: float, due: float | None = None) -> bool:
        """For a caller with no macro timer: whether a macro step has passed since the request."""
        start = self._tick(now, due) + self._lead
        waiting = self._start is not None and start < self._start + self._micro_steps
        return not waiting and self._pending is None

    def request(self, now: float, due: float | None = None) -> Request | None:
        """A macro tick. None while a solve is running or the state is stale."""
        start = self._tick(now, due) + self._lead
        sample = self._watched(now)
        if sample is None or (self._start is not None and start <= self._start):
            return None
        if self._pending is not None:
            self.counts["solves_skipped"] += 1
            return None
        jump = self.screen.take_jump()
        failsafe = self.controller.problem.failsafe_input
        known = self._buffer.known_from if self.engaged else None
        if known is None and (self._commanding or not self.engaged):
            self._blind_until = start
        known = start if known is None else min(known, start)
        position = min(max(self._position(sample, now), known), start)
        first = math.floor(position + 1e-6)
        applied: Array | bool = False
        if self._start is not None and known <= self._start and jump is None:
            recent = start - self._start <= MAX_TAIL * self._micro_steps
            applied = self._buffer.inputs(self._start, start, failsafe) if recent else False
        before = self._buffer.inputs(max(start - 1, known), start, failsafe)
        caveat = self._doubt(sample, now, start)
        self._pending = Request(
            now=now,
            sample=sample,
            inputs=self._buffer.inputs(first, start, failsafe),
            elapsed=max(position - first, 0.0),
            start=start,
            time=self.time_of(start) + self._settings.command_delay - self.goal.lag,
            applied=applied,
            unwatched=self._unwatched,
            reset=self._reset,
            reseed=self._reseed or (jump is not None and np.abs(jump).max() > SMALL_JUMP),
            jump=jump,
            caveat=caveat,
            lapsed=self._lapsed or caveat is not None,
            advice=self.reflex.advise() if self.reflex else Advice(),
            last_input=before[0] if len(before) and start > self._engaged_from else None,
        )
        self._start, self._lapsed = start, caveat is not None
        self._reset = self._reseed = self._unwatched = False
        return self._pending

    def solve(self, request: Request, keep_going: Callable[[], bool] | None = None) -> Outcome:
        """Step the controller. ``keep_going`` says whether there is time for more iterations."""
        controller = self.controller
        if request.unwatched:
            controller.reset()
        elif request.reset:
            controller.restart()
        elif request.reseed:
            controller.reseed()
        rest, estimate, nudge = request.advice
        if estimate is not None:
            controller.set_estimate(estimate)
        if request.lapsed:
            controller.lose_track()
        with np.errstate(all="ignore"):
            x = request.sample.x if rest else predict(controller, request)
        # A pose that cannot be a target leaves the old one in force.
        with suppress(ConfigError):
            # After a restart the stream's times may be on a clock that is gone.
            if self.goal.lapse(math.inf if request.reset else request.now):
                self.counts["streams_stopped"] += 1
            if self.goal.hold_due or not self.engaged:
                self.goal.hold(x[: controller.system.n_q])
            elif request.jump is not None:
                self.goal.shift(request.jump)
        if rest:
            controller.planner.hurried = True
            return Outcome(request, None)
        controller.nudge = nudge
        plan = controller.step(
            x,
            request.time,
            applied=request.applied,
            keep_going=keep_going,
            last_input=request.last_input,
        )
        controller.nudge = None
        return Outcome(request, plan, controller.regulation)

    def deliver(self, outcome: Outcome) -> None:
        """Hand back the result of the last request."""
        request, plan, self._law = outcome
        self._pending = None
        if request is self._abandoned or request.advice.rest:
            return
        if plan is None:
            self.counts["solves_failed"] += 1
            self._reset = True
            return
        self.counts[plan.status.value] += 1
        if plan.breaches:
            self.counts["breaches"] += len(plan.breaches)
            self.breaches = largest([*self.breaches, *plan.breaches])
        if request.reset and not self._commanding:
            self._unstarted = request, plan
            return
        if late := self._slot is not None and self._slot >= request.start:
            self.counts["plans_late"] += 1
        self._queue(request, plan, request.start, late=late)

    def command(self, now: float, due: float | None = None) -> Command | None:
        """A micro tick. None before the first plan, in silence, and for a slot already served."""
        slot = self._tick(now, due)
        if self._slot is not None:
            if slot <= self._slot:
                return None
            if self._commanding and slot > self._slot + 1:
                self.counts["commands_skipped"] += slot - self._slot - 1
        self._slot = slot
        sample = self._watched(now)
        if sample is None:
            self._buffer.drop_plans()
            self._reseed = True
        planned = self._buffer.lookup(slot)
        if sample and self.reflex and (override := self.reflex.command(sample, now, planned)):
            self.counts[f"{override.status}_steps"] += 1
            self._buffer.record(slot, override.effect(sample.x))
            self._slew.start_from(slot, override.input)
            self._commanding, self._blind_until = True, max(self._blind_until, slot + 1)
            return override
        if planned and sample:
            self._commanding = True
            return self._corrected(slot, planned, sample, now)
        command = self.failsafe()
        if self._commanding:
            self.counts["failsafe_steps"] += 1
            self._slew.start_from(slot, command.input if command else None)
            if command is None:
                self._blind_until = max(self._blind_until, slot + 1)
        self._buffer.record(slot, command.input if command else None)
        return command

    def failsafe(self) -> Command | None:
        """What takes over from a plan. None in silence, and before the first command."""
        if not self._commanding or self._settings.failsafe_mode != "input":
            return None
        if self.reflex and (override := self.reflex.failsafe()):
            return override
        return Command(self.controller.problem.failsafe_input.copy(), Status.FAILSAFE)

    def time_of(self, slot: int) -> float:
        """When the command of a slot is due."""
        return (self._origin or 0.0) + slot * self._dt

    def _queue(self, request: Request, plan: Plan, start: int, *, late: bool = False) -> None:
        self._buffer.add(start, plan)
        caveat = "unpredicted" if not self.engaged or self._reset else request.caveat
        self._coverage.expect(plan, start, request.inputs, caveat, late)

    def _doubt(self, sample: Sample, now: float, start: int) -> str | None:
        """Why the start of a plan from this state may be further off than its tube allows."""
        position, problem = self._position(sample, now), self.controller.problem
        if not self.engaged or position < self._blind_until - 1e-6:
            return "unpredicted"
        if not self.controller.bounded:
            return None
        too_old = start - position > problem.longest_prediction / self._dt + _STAMP_ROUNDING
        if too_old or self.screen.other_clock:
            return "old_state"
        return None if sample.given is None else "filtered"

    def _watched(self, now: float) -> Sample | None:
        """The newest state, once the reflex has seen it. If that takes over, no plan stands."""
        sample = self.screen.fresh(now)
        if sample and self.reflex:
            self.reflex.watch(sample, now, engaged=self.engaged, jumping=self.screen.jumping)
            if self.reflex.in_charge:
                self._buffer.drop_plans()
                self._abandoned, self._unstarted, self._reseed = self._pending, None, True
        return sample

    def _watch_clock(self, now: float) -> None:
        if now < self._now:
            self.counts["clock_jumps"] += 1
            self.restart()
        self._now = now

    def _tick(self, now: float, due: float | None) -> int:
        self._watch_clock(now)
        due = now if due is None else due
        if self._origin is None:
            self._origin = due
        slot = round((due - self._origin) / self._dt)
        if self._unstarted is not None and self._start is not None:
            # Converging the first plan is slow, and none of it has been applied: start it whole.
            missed = max(slot, slot if self._slot is None else self._slot + 1) - self._start
            wait = max(math.ceil(missed / self._micro_steps), 0) * self._micro_steps
            self._start += wait
            (request, plan), self._unstarted = self._unstarted, None
            self._queue(request, plan, self._start)
            if wait:
                latest = self.screen.latest
                if latest is None or not np.array_equal(latest.x, request.sample.x):
                    self._coverage.void("late")
                self.goal.fall_behind(wait * self._dt)
        return slot

    def _position(self, sample: Sample, now: float) -> float:
        """The slot, with its fraction, whose command was acting when the state was true."""
        return (min(sample.time, now) - self._delay - self.time_of(0)) / self._dt

    def _acting(
        self, since: float, until: float, *, overrides: bool = False
    ) -> Iterator[tuple[float, Array | None]]:
        """The inputs that acted between the times of two states, and for how long.

        A reflex's count only with ``overrides``: they drive the actuators, but not by the model.
        """
        known = self._buffer.known_from if self.engaged else None
        if known is None:
            yield until - since, None
            return
        first, last = ((time - self._delay - self.time_of(0)) / self._dt for time in (since, until))
        failsafe = self.controller.problem.failsafe_input
        for slot in range(math.floor(first + 1e-6), math.ceil(last - 1e-6)):
            applied = slot >= max(known, self._engaged_from if overrides else self._blind_until)
            u = self._buffer.inputs(slot, slot + 1, failsafe)[0] if applied else None
            yield (min(slot + 1, last) - max(slot, first)) * self._dt, u

    def _corrected(self, slot: int, command: Command, sample: Sample, now: float) -> Command:
        """A planned command after the feedback and the limits, with the status that it keeps."""
        law, planned = self._law if self.engaged else None, command.input
        corrected = None
        if law is not None:
            error = self._feedback.error(law, slot, command, sample, self._position(sample, now))
            if (corrected := self.controller.planner.correct(law, planned, error)) is None:
                self._feedback.forget()
        u, clipped = corrected or (planned, self.controller.clip(planned))
        sent = self._slew.limit(slot, clipped)
        self._buffer.record(slot, sent)
        allowed = None
        if law is not None:
            self._feedback.record(sent - planned)
            unclipped = np.array_equal(sent, u) or (self.controller.clip(planned) == planned).all()
            allowed = law.limit if law.covered and unclipped else None
        if caveat := self._coverage.caveat(slot, command, u, sent, allowed):
            self.counts[f"uncertified_{caveat}"] += 1
            self._lapsed = True
            return replace(command, input=sent, status=Status.UNCERTIFIED, caveat=caveat)
        return replace(command, input=sent)
