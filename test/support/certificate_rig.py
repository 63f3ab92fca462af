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
from mr_vmpc.step import compiled, routines, twin
from mr_vmpc.step.engine import Engine
from mr_vmpc.step.scales import TubeGains, set_up
from support.curved import BOUND, CURVED, START, curved_parameters

DISCRETE = {"continuous_plant": False}
FINE = {"micro_dt": 0.008, "stop_horizon": 50}
# Made up, so that each of its terms is a good part of the tube.
DOUBT = twin.Doubt(
    sensed=np.array([0.002, 0.004, 0.005, 0.01]),
    unseen=np.array([0.002, 0.003, 0.006, 0.004]),
    bend=np.outer([0.0, 0.06, 0.0, 0.0], [0.0, 0.0, 1.0, 0.5]),
    correction=np.array([0.0, 0.05, 0.05, 0.05]),
)


class Check(IntEnum):
    ROLLOUT, TUBE, NEW_STOP, OLD_STOP, DESIGNED_SET, STILL_COVERS, STOP, REVIEW = range(8)
    SETTLE, CURVATURE, WALK, SPELLS, MEASURE = range(8, 13)


def certificate_alone(problem):
    """The problem's machine code, with ``certificate_entry`` for its entry point.

    Its first three states stand for a position, so that it can be given solids. The swing's force
    and both momenta stand for the channels that a frame turns.
    """
    name = "run_" + key(Path(__file__).with_name("certificate_entry.py").read_bytes())
    real = compiled.compile_kernel

    def ours(layout, kernel, progress):
        return real(layout, ("support.certificate_entry", name, *kernel[2:]), progress)

    with (
        mock.patch.object(compiled, "compile_kernel", ours),
        mock.patch.object(routines, "place_of", lambda *_: 0),
        mock.patch.object(routines, "framed", lambda _, curved: curved),
    ):
        return compiled.Compiled(problem, lambda _: None)


@cache
def curved_setup(fine=False):
    """The twin is about the discrete model, so the gap to the continuous plant is left out.

    On the fine grid the kernels lose little by boxing, so no slack can hide a missing term.
    """
    given = {"disturbance_bound": BOUND.tolist(), **DISCRETE, **(FINE if fine else {})}
    setup = set_up(pose(resolve({**curved_parameters(), **given}), CURVED), None)
    return setup, certificate_alone(setup.problem)


def segments_of(errors):
    """A ``Zonotope``'s, as columns."""
    return np.vstack(errors.bundles)[: errors.count].T


def stored_doubt(w):
    bounds = w.disturbance
    return twin.Doubt(*(getattr(bounds, name).copy() for name in twin.Doubt._fields))


def _move(w, path, tube, biased):
    """One of a workspace's, for the twin."""
    n_x, bounds, frame = len(w.start), w.disturbance, None
    if len(tube.lean) > 1:
        framed, frame = w.stop_design.framed, np.eye(n_x)
        frame[np.ix_(framed, framed)] += tube.lean
    most = np.abs(bounds.bias).max()
    bias = bounds.bias + np.clip(bounds.bias_share * w.model.force, -most, most)
    play = tube.play.copy(), tube.force_play.copy()
    return twin.Move(path.y[n_x:].copy(), tube.gain.T.copy(), biased * bias, frame, *play)


def stored_policy(w, *, kept):
    """The doubt, the start and the moves of the workspace's trial, or of its certified policy."""
    path, tube = (
        (w.stages.kept.path, w.stages.kept.tube) if kept else (w.stages.trial, w.stages.tube)
    )
    moves = [_move(w, path[i], tube[i], i >= w.horizon) for i in range(w.length)]
    return stored_doubt(w), path.y[0, : len(w.start)].copy(), moves


def proved_stop(w):
    """The stop of the workspace's certified policy, with the metric and split last proposed."""
    last, n_x = w.stages.kept[w.length], len(w.start)
    move = _move(w, last.path, last.tube, True)
    ellipsoid = w.proof.shape.copy(), w.stop.metric.copy(), w.stop.split
    return twin.Stop(last.path.y[:n_x].copy(), move, *ellipsoid)


@cache
def good_stop(fine=False):
    """The regulator about the target, and a small set that it never leaves."""
    setup = curved_setup(fine)[0]
    closed = setup.linear.AB @ np.vstack([np.eye(4), setup.K])
    split = np.abs(np.linalg.eigvals(closed)).max()
    shape = solve_discrete_lyapunov(closed / split**0.5, 1e-4 * np.linalg.inv(setup.P))
    return twin.Stop(
        np.zeros(4), twin.Move(np.zeros(4), setup.K, 0.0, np.eye(4)), shape, setup.P, float(split)
    )


class Rig:
    """A workspace of the curved system, whose aim is the regulator about the target.

    Its bounds are multiples of ``BOUND`` and of ``DOUBT``, or of each part of that. ``bias`` is on
    the swing, ``lean`` is that of every frame, and the plays are those of the first six stages.
    """

    def __init__(
        self,
        multiple=1.0,
        doubt=0.0,
        *,
        start=START,
        limits=None,
        terminal=None,
        fine=False,
        bias=0.0,
        lean=0.0,
        play=0.0,
        force_play=0.0,
    ):
        setup, code = curved_setup(fine)
        problem = setup.problem if limits is None else replace(setup.problem, limits=limits)
        setup = replace(setup, problem=problem).for_disturbance(multiple)
        gains = TubeGains(bias=np.array([0.0, bias]), bias_share=np.array([0.0, 0.5]))
        self.engine = Engine(replace(setup, terminal=terminal, tube_gains=gains), code)
        self.problem, self.layout, self.w = setup.problem, code.layout, self.engine.w
        for name, bound, share in zip(twin.Doubt._fields, DOUBT, doubt * np.ones(4), strict=True):
            setattr(self.w.disturbance, name, share * bound)
        self.start_at(start)
        self.w.stages.gain = self.w.stages.tube.gain = setup.K.T
        self.w.stages.tube.lean = self.w.stop.tube.lean = lean
        self.w.stages.tube.play[:6] = play
        self.w.stages.tube.force_play[:6] = force_play

    def start_at(self, state):
        self.w.measured, self.w.start = state, to_momenta(CURVED, state)

    def lifted(self, stop):
        """The stop, with the input that holds it under the bias. The plan's stop aims there too."""
        w, lift = self.w, self.w.stop_design.lift
        w.stages.aim[w.horizon :] = lift
        self.propose(stop._replace(move=stop.move._replace(input=lift[4:])))
        return stop._replace(move=_move(w, w.stop.path, w.stop.tube, True))

    def run(self, check, count=0, share=0.0):
        return self.engine.run(check, count, share)

    def grow_tube(self):
        """Whether the rollout and its tube pass."""
        return bool(self.run(Check.ROLLOUT) and self.run(Check.TUBE))

    def propose(self, stop):
        ours = self.w.stop
        ours.path.y, ours.path.signals = np.append(stop.state, stop.move.input), 0.0
        ours.tube.gain = stop.move.gain.T
        ours.shape, ours.metric, ours.split = stop.shape, stop.metric, stop.split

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
