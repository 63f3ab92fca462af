"""What a trajectory means when it comes as a message: the rules of joint_trajectory_controller.

- One that has already ended is refused.
- The reference in force goes on until the new one's start, and a spline leads from there, or from
  the present state, to the first point.
- Coordinates that it leaves out hold, or rest where they must.

A plan looks further ahead than a streamed point or a short window does. So while messages keep
coming and their end keeps moving, the motion is carried on past that end. If they stop, it is not.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from mr_vmpc.arrays import Array, Indices
from mr_vmpc.control import reference
from mr_vmpc.control.reference import Reference
from mr_vmpc.errors import ConfigError
from mr_vmpc.model.angles import whole_turns
from mr_vmpc.problem import Problem
from mr_vmpc.runtime import splice
from mr_vmpc.runtime.stream import Stream

SHORTEST_LEAD_IN = 4
"""Macro steps. A plan cannot follow a shorter spline, whose accelerations would only upset it."""


class Message(NamedTuple):
    """The arguments of ``Runtime.follow``."""

    times: Any
    positions: Any
    velocities: Any
    accelerations: Any
    start: float
    coordinates: Sequence[str] | None


class Course(NamedTuple):
    """The reference that was sent. For a stream, also one that goes on, and when that lapses."""

    sent: Reference
    carried_on: Reference | None = None
    lapses: float = np.inf


class Follower:
    """Turns messages into references. It remembers the last, to tell a stream."""

    def __init__(self) -> None:
        self._stream = Stream()

    def forget(self) -> None:
        """The next message continues nothing."""
        self._stream = Stream()

    def course(
        self, problem: Problem, message: Message, now: float, x: Array | None, old: Course
    ) -> Course:
        """The course after a message, from the state x at ``now``. ConfigError refuses it."""
        system, timeout = problem.system, problem.settings.reference_timeout
        given, periodic = _indices(system.coordinates, message.coordinates), _periodic(problem)
        held = old.sent.sample(np.array([max(message.start, now)]))[0, 0]
        path = _whole(message, given, held, periodic)
        if (over := now - path.times[-1]) > timeout and not is_target(message):
            raise ConfigError(
                f"it ended {over:.3g} s ago; stamp it with its start, or with zero to start now"
            )
        derived = message.velocities is None
        streaming = self._stream.continues(
            path, now, timeout, given=given, periodic=periodic, has_velocities=not derived
        )
        if len(given) < system.n_q:
            path = _resting_others(problem, path, given)
        if streaming and derived:
            order: Any = min(len(path.times) - 1, 2)
            slopes = np.gradient(path.positions, path.times, axis=0, edge_order=order)
            path = replace(path, velocities=slopes)

        before, wait, shortest = None, path.times[0] - now, _shortest(problem)
        if wait >= shortest:
            former = (old.carried_on if streaming else None) or old.sent
            leave, moving = min(message.start, path.times[0] - shortest), former.moves_after(now)
            if leave > now and (moving or leave == message.start):
                before = splice.stretch(former, now, leave)
            elif x is None or (moving and streaming):
                before = splice.stretch(former, now, now)
            else:
                before = _present(problem, x, now, given, held)
            before = _lead_in(problem, before, path, derived and not streaming)
        elif streaming and wait > -problem.grid.macro_dt:
            first = np.vstack([splice.point_of(path, 0), 0 * held])
            before = splice.coasting(path.times[0], first, np.array([-shortest]))
        whole = splice.quintic(splice.joined(path, before, None), shortest)
        return self._ended(problem, whole, path, streaming)

    def _ended(self, problem: Problem, whole: Reference, path: Reference, goes_on: bool) -> Course:
        """``whole`` is ``path`` with its lead-in."""
        time, end, sent = path.times[-1], path.positions[-1], whole
        if goes_on or path.velocities[-1].any():
            # It is cut off in motion, so its end is no goal, and need not be a resting point.
            end = _rest(problem, end)
            if not np.array_equal(end, path.positions[-1]):
                rest = np.array([[end, 0 * end, 0 * end]])
                after = splice.points(np.array([time + _shortest(problem)]), rest)
                sent = splice.joined(whole, None, after)
        if not goes_on:
            return Course(sent)
        lapses, preview = self._stream.lapses, _preview(problem)
        lead = problem.settings.plan_lead * problem.grid.micro_dt + problem.settings.command_delay
        seen = max(lapses + lead + preview - time, 0.0) + _shortest(problem)
        offsets = np.linspace(0.0, seen, 2 * splice.PIECES + 1)[1:]
        mass = problem.model.mass(end, 0 * end)
        motion, bend = self._stream.motion(path, mass, 2 * np.pi / preview)
        way = splice.there_and_back(splice.coasting(time, motion, offsets, bend), end)
        return Course(sent, splice.joined(whole, None, way), lapses)


def is_target(message: Any) -> bool:
    """Whether it is one point, at rest and due at once. That is a place, and cannot be too old."""
    rates = (message.velocities, message.accelerations)
    moving = any(rate is not None and np.any(rate) for rate in rates)
    return len(message.times) == 1 and not message.times[0] and not moving


def _shortest(problem: Problem) -> float:
    return SHORTEST_LEAD_IN * problem.grid.macro_dt


def _preview(problem: Problem) -> float:
    return problem.horizon * problem.grid.macro_dt


def _periodic(problem: Problem) -> list[int]:
    return [problem.system.coordinates.index(name) for name in problem.system.periodic]


def _indices(known: Sequence[str], names: Sequence[str] | None) -> Indices:
    names = known if names is None else list(names)
    if not names or len(set(names)) < len(names) or not set(names) <= set(known):
        raise ConfigError(f"coordinates is {names}; name some of {list(known)}, each once")
    return np.array([known.index(name) for name in names])


def _whole(message: Message, given: Indices, held: Array, periodic: list[int]) -> Reference:
    """The message, checked, on our clock, and with the coordinates that it leaves out held."""
    turning = [k for k, index in enumerate(given) if index in periodic]
    part = reference.trajectory(*message[:4], turning, len(given))

    def widened(values: Array, others: Array) -> Array:
        whole = np.tile(others, (len(values), 1))
        whole[:, given] = values
        return whole

    return Reference(
        message.start + part.times,
        widened(part.positions, held),
        widened(part.velocities, 0 * held),
        None if part.accelerations is None else widened(part.accelerations, 0 * held),
    )


def _rest(problem: Problem, q: Array, fixed: Sequence[int] | Indices = ()) -> Array:
    """A resting point near q that moves only the coordinates that must: a swing, not its cable."""
    rest, fixed = problem.rest_near(q, fixed), list(fixed)
    if np.count_nonzero(rest != q) > 1:
        inertia = np.sqrt(np.diag(problem.model.mass(q, 0 * q)))
        moves = np.abs(rest - q) * inertia
        for k in np.argsort(moves)[:-1]:
            with suppress(ConfigError):
                other = problem.rest_near(q, [*fixed, k]) if moves[k] else rest
                if np.linalg.norm((other - q) * inertia) <= 2 * np.linalg.norm(moves):
                    rest, fixed = other, [*fixed, k]
    return rest


def _resting_others(problem: Problem, path: Reference, given: Indices) -> Reference:
    """Move the coordinates that were left out, if the system cannot rest with them held."""
    times, positions = path.times, path.positions.copy()
    try:
        shifts = {len(times) - 1: _rest(problem, positions[-1], given) - positions[-1]}
    except ConfigError:
        return path  # if that end is a goal, the controller refuses it
    if not shifts[len(times) - 1].any():
        return path
    for k in np.unique(np.linspace(0, len(times) - 1, splice.PIECES).astype(int))[:-1]:
        with suppress(ConfigError):
            shifts[k] = _rest(problem, positions[k], given) - positions[k]
    known = sorted(shifts)
    columns = np.array([shifts[k] for k in known]).T
    shift = np.column_stack([np.interp(times, times[known], column) for column in columns])
    slopes = np.gradient(shift, times, axis=0) if len(times) > 1 else 0 * shift
    slopes[[0, -1]] *= path.velocities[[0, -1]].any(axis=1, keepdims=True)
    return replace(path, positions=positions + shift, velocities=path.velocities + slopes)


def _present(problem: Problem, x: Array, now: float, given: Indices, held: Array) -> Reference:
    """The state as a point. A lean or a swing is how the system moves, and is left out."""
    (q, v), state = np.split(x, 2), np.array([held, 0 * held, 0 * held])
    rest = q
    with suppress(ConfigError):
        rest = _rest(problem, q)
    state[0, given], state[1, given] = rest[given], (v * (rest == q))[given]
    return splice.points(np.array([now]), state[None])


def _lead_in(problem: Problem, before: Reference, path: Reference, derive: bool) -> Reference:
    """All that comes before the path. With ``derive``, its first velocity is set to suit."""
    periodic, time = _periodic(problem), before.times[-1]
    before.positions[:, periodic] += whole_turns(path.positions[0] - before.positions[-1])[periodic]
    q = before.positions[-1]
    if derive and len(path.times) > 1:
        times, positions = [time, *path.times[:2]], [q, *path.positions[:2]]
        path.velocities[0] = np.gradient(positions, times, axis=0)[1]
    return splice.joined(before, None, splice.settled(time, q, path, _preview(problem)))
