"""What a log says of the states and the commands, and the stretches of it that can be used."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from mr_vmpc.arrays import Array, Indices
from mr_vmpc.problem import Problem

EDGE = 15
"""The states at each end of a stretch, which have too few neighbours to be smoothed well."""
_LEAST_STATES = 4 * EDGE
_MOST_STATES = 20_000  # past which they are thinned, but never to less than one in a macro step
_ABSURD = 1e12


class Commands(NamedTuple):
    """(j,) times in order, and the (j, n_u) inputs that hold from each to the next."""

    times: Array
    inputs: Array


@dataclass(frozen=True, eq=False)
class Evidence:
    """All times are seconds on one clock.

    Attributes:
        stamps: (k,), in any order.
        states: (k, n_x), with NaN for what a message lacks.
        commands: an input is NaN while the controller's model was not what moved the system.
        arrivals: (k,), when the controller had each state. None if the log does not show that.
        resets: when the estimate jumped.
        tail: the most seconds for which commands came from a plan that was kept, as `tail`.
        measured: whether the states are estimates, and not a simulation's truth.
        whole_loop: whether all of the loop's delay lies between these commands and these states.
        notes: what a reader should know of the log.
    """

    stamps: Array
    states: Array
    commands: Commands
    arrivals: Array | None = None
    resets: Sequence[float] = ()
    tail: float = 0.0
    measured: bool = True
    whole_loop: bool = True
    notes: Sequence[str] = ()

    def between(self, start: float, end: float) -> "Evidence":
        """Without the commands, and so without the stretches, outside these times."""
        times, inputs = self.commands
        outside = (times < start) | (times > end)
        return replace(self, commands=Commands(times, np.where(outside[:, None], np.nan, inputs)))


class Stretch(NamedTuple):
    """States in order of their stamps, with no gap, under known commands. Angles are unwrapped."""

    stamps: Array
    arrivals: Array
    states: Array
    commands: Commands

    def part(self, start: int, end: int) -> "Stretch":
        rows = slice(start, end)
        return Stretch(self.stamps[rows], self.arrivals[rows], self.states[rows], self.commands)


def longest_delay(problem: Problem) -> float:
    """The greatest sum of the two delays that is looked for."""
    settings = problem.settings
    return max(0.25, 2 * problem.grid.macro_dt, 2 * (settings.state_delay + settings.command_delay))


def stretches(evidence: Evidence, problem: Problem) -> list[Stretch]:
    """In order of time. Each begins `longest_delay` after its commands do."""
    settings, system = problem.settings, problem.system
    gap = settings.state_timeout or max(0.25, 2 * problem.grid.macro_dt)
    states = np.where(np.abs(evidence.states) < _ABSURD, evidence.states, np.nan)
    kept = _thinned(evidence.stamps, states, problem)
    stamps, states = evidence.stamps[kept], states[kept]
    if evidence.arrivals is None:
        arrivals = stamps + (settings.state_age or problem.grid.micro_dt)
    else:
        arrivals = evidence.arrivals[kept]
    usable = np.ones(len(stamps), dtype=bool)
    for time in evidence.resets:
        usable &= np.abs(stamps - time) > gap
    found = []
    for commands in _spans(evidence.commands, gap):
        first, last = commands.times[0] + longest_delay(problem), commands.times[-1]
        inside = np.flatnonzero(usable & (stamps >= first) & (stamps <= last))
        for rows in np.split(inside, 1 + np.flatnonzero(np.diff(stamps[inside]) > gap)):
            placed = np.isfinite(states[rows, : system.n_q]).sum(axis=0).min()
            if len(rows) >= _LEAST_STATES and placed >= EDGE:
                x = states[rows]
                for k in map(system.coordinates.index, system.periodic):
                    known = np.isfinite(x[:, k])
                    x[known, k] = np.unwrap(x[known, k])
                found.append(Stretch(stamps[rows], arrivals[rows], x, commands))
    return found


def _spans(commands: Commands, gap: float) -> Iterator[Commands]:
    known = np.abs(commands.inputs).max(axis=1) < _ABSURD
    cuts = 1 + np.flatnonzero((np.diff(commands.times) > gap) | (known[1:] != known[:-1]))
    for start, end in pairwise([0, *cuts, len(known)]):
        if end > start and known[start]:
            yield Commands(commands.times[start:end], commands.inputs[start:end])


def _thinned(stamps: Array, states: Array, problem: Problem) -> Indices:
    """The rows to keep, in order. Messages with different entries are thinned apart."""
    given, grid = np.isfinite(states), problem.grid
    kinds = np.unique(given, axis=0, return_inverse=True)[1].ravel()
    kept = [np.zeros(0, dtype=int)]
    for kind in np.unique(kinds):
        rows = np.flatnonzero((kinds == kind) & given.any(axis=1))
        times, first = np.unique(stamps[rows], return_index=True)
        period = np.median(np.diff(times)) if len(times) > 1 else grid.macro_dt
        spacing = np.clip(period * len(times) / _MOST_STATES, grid.micro_dt, grid.macro_dt)
        kept.append(rows[first][:: max(int(spacing / period + 1e-3), 1)])
    rows = np.concatenate(kept)
    return rows[np.argsort(stamps[rows], kind="stable")]


def longest_spell(marked: Sequence[bool] | Array) -> int:
    """The most entries in a row that are true."""
    return max((len(list(spell)) for true, spell in groupby(marked) if true), default=0)


def interpolated(times: Array, stamps: Array, values: Array) -> Array:
    """Each column of (k, n) values at these times, from its finite entries. NaN if it has none."""
    result = np.full((len(times), values.shape[1]), np.nan)
    for k, column in enumerate(values.T):
        if (known := np.isfinite(column)).any():
            result[:, k] = np.interp(times, stamps[known], column[known])
    return result


def ages(evidence: Evidence, times: Array) -> Array:
    """At each time, the age by its stamp of the coordinate whose newest value is the oldest."""
    assert evidence.arrivals is not None
    order = np.argsort(evidence.arrivals, kind="stable")
    placed = np.isfinite(evidence.states[order, : evidence.states.shape[1] // 2])
    newest = np.maximum.accumulate(np.where(placed, evidence.stamps[order, None], -np.inf))
    arrived = np.searchsorted(evidence.arrivals[order], times + 1e-9, side="right")
    return times - np.append(-np.inf, newest.min(axis=1))[arrived]
