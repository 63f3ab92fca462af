"""The compiled certificate with no search before it, and proposals for it that SciPy makes."""

from dataclasses import replace
from enum import IntEnum
from functools import cache
from pathlib import Path
from unittest import mock

import numpy as np
from scipy.linalg import solve_discrete_lyapunov

from mr_vmpc.codegen.cache import key
from mr_vmpc.model.integrator import to_momenta
from mr_vmpc.problem import pose
from mr_vmpc.settings import resolve
from mr_vmpc.step import compiled, twin
from mr_vmpc.step.engine import Engine
from mr_vmpc.step.scales import set_up
from support.curved import BOUND, CURVED, START, curved_parameters


class Check(IntEnum):
    ROLLOUT, TUBE, NEW_STOP, OLD_STOP, DESIGNED_SET, STILL_COVERS, STOP = range(7)


def certificate_alone(problem):
    """The problem's machine code, with ``certificate_entry`` for its entry point."""
    name = "run_" + key(Path(__file__).with_name("certificate_entry.py").read_bytes())
    real = compiled.compile_kernel

    def ours(layout, kernel, progress):
        return real(layout, ("support.certificate_entry", name, *kernel[2:]), progress)

    with mock.patch.object(compiled, "compile_kernel", ours):
        return compiled.Compiled(problem, lambda _: None)


@cache
def curved_setup():
    settings = resolve({**curved_parameters(), "disturbance_bound": BOUND.tolist()})
    setup = set_up(pose(settings, CURVED), None)
    return setup, certificate_alone(setup.problem)


def stored_policy(w, *, kept):
    """The start and the moves of the workspace's trial, or of its certified policy."""
    path, tube = (
        (w.stages.kept.path, w.stages.kept.tube) if kept else (w.stages.trial, w.stages.tube)
    )
    n_x = len(w.start)
    parts = zip(path.y[:, n_x:], tube.gain.swapaxes(1, 2), tube.metric, strict=True)
    moves = [twin.Move(*map(np.array, part)) for part in parts]
    return path.y[0, :n_x].copy(), moves[:-1]


def proved_stop(w):
    """The stop of the workspace's certified policy, with the splits that were last proposed."""
    last, n_x = w.stages.kept[w.length], len(w.start)
    move = twin.Move(last.path.y[n_x:].copy(), last.tube.gain.T.copy(), last.tube.metric.copy())
    splits = w.stop.step_split, w.stop.entry_split
    return twin.Stop(last.path.y[:n_x].copy(), move, last.tube.shape.copy(), *splits)


@cache
def good_stop(multiple):
    """An invariant set about the target, with some room, under a multiple of the disturbance."""
    setup = curved_setup()[0].for_disturbance(multiple)
    rest, move = np.zeros(4), twin.Move(np.zeros(4), setup.K, setup.P)
    closed = setup.linear.AB @ np.vstack([np.eye(4), setup.K])
    split, shape = np.abs(np.linalg.eigvals(closed)).max(), np.zeros((4, 4))
    for _ in range(12):
        added = twin.section(setup.problem, rest, move, shape).added
        roomy = 1.25 * added + (0.002 * np.sum(added * setup.P) + 1e-5) * np.linalg.inv(setup.P)
        shape = solve_discrete_lyapunov(closed / split**0.5, roomy / (1 - split))
    return twin.Stop(rest, move, shape, float(split), 0.97 if multiple else 0.5)


class Rig:
    """A workspace of the curved system, whose aim is the regulator about the target."""

    def __init__(self, multiple=1.0, *, start=START, limits=None, terminal=None):
        setup, code = curved_setup()
        problem = setup.problem if limits is None else replace(setup.problem, limits=limits)
        setup = replace(setup, problem=problem).for_disturbance(multiple)
        self.engine = Engine(replace(setup, terminal=terminal), code)
        self.problem, self.layout, self.w = setup.problem, code.layout, self.engine.w
        stages = self.w.stages
        self.w.start = to_momenta(CURVED, start)
        stages.gain = stages.tube.gain = setup.K.T
        stages.tube.metric = setup.P

    def run(self, check, count=0):
        return self.engine.run(check, count)

    def grow_tube(self):
        """Whether the rollout and its tube pass."""
        return bool(self.run(Check.ROLLOUT) and self.run(Check.TUBE))

    def propose(self, stop):
        ours = self.w.stop
        ours.path.y, ours.path.signals = np.append(stop.state, stop.move.input), 0.0
        ours.tube.gain, ours.tube.metric = stop.move.gain.T, stop.move.metric
        ours.tube.shape = stop.shape
        ours.step_split, ours.entry_split = stop.step_split, stop.entry_split

    def certifies(self, stop):
        """Run every check, whatever the one before it said."""
        self.propose(stop)
        self.run(Check.ROLLOUT)
        self.run(Check.TUBE)
        return bool(self.run(Check.NEW_STOP))

    def twin_certifies(self, stop):
        """The twin's verdict on the policy of the last rollout."""
        return twin.certifies(self.problem, *stored_policy(self.w, kept=False), stop)

    def by_row(self, signals):
        """Signals (..., n_signals) as rows of the limits."""
        return signals[..., self.layout.limit_signals]
