"""The accurate plant: d/dt dL/dv - dL/dq = f(q, v, u) + w and dz/dt = g, in continuous time.

It is integrated by the adaptive Dormand-Prince 5(4) pair, which shares nothing with the
controller's variational integrator. The input and the disturbance w are held over each step.
"""

from collections import deque
from collections.abc import Callable

import numpy as np
from scipy.integrate import RK45

from mr_vmpc.arrays import Array
from mr_vmpc.model.phi import Model
from mr_vmpc.problem import Problem, vector, with_parameters
from mr_vmpc.runtime.buffer import Command
from mr_vmpc.runtime.reflex import Override
from mr_vmpc.sim.disturbance import Disturbance

TOLERANCE = 1e-9
MAX_SUBSTEPS = 2000
PATH_POINTS = 32
"""In each substep. Between two of them, a peak rises by a thousandth of its rise in the substep."""

_STAGES = tuple(
    np.array(row)
    for row in (
        [1 / 5],
        [3 / 40, 9 / 40],
        [44 / 45, -56 / 15, 32 / 9],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    )
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
_POWERS = (np.arange(1.0, PATH_POINTS + 1)[:, None] / PATH_POINTS) ** np.arange(1, 5)
# The pair's continuous extension, of order 4: the weights of the stages at each point.
_DENSE = _POWERS @ RK45.P.T


class Plant:
    """The system of a problem, with the actuators and disturbance of its ``plant_*`` settings.

    Attributes:
        state: the true (q, v). It is NaN from the step in which the motion diverges.
        first_order: the true z. It is NaN under another simulator that does not set it.
        model: the problem's, at ``plant_model``. It may be replaced.
        time: seconds since the start.
        force: the disturbance of the last step.
        disturbance: (state) -> generalised force. It may be replaced.
    """

    def __init__(self, problem: Problem) -> None:
        settings, system = problem.settings, problem.system
        self.problem = problem
        self.state = initial_state(problem)
        self.first_order = initial_first_order(problem, self.state)
        own = with_parameters(system, settings.plant_model or {}, "plant_model")
        self.model = Model(own, problem.model.graphs)
        self.time = 0.0
        self.force: Array = np.zeros(system.n_q)
        self.disturbance: Callable[[Array], Array] = Disturbance(problem)
        self._gain = vector(settings, "plant_input_gain", system.n_u, 1.0)
        self._sag = vector(settings, "plant_input_sag", system.n_u, 0.0)
        self._zero = vector(settings, "plant_input_zero", system.n_u, 0.0)
        self._ideal = (self._gain == 1).all() and not self._sag.any()
        self._delay = settings.command_delay
        self._sent: deque[tuple[float, Array]] = deque()
        self._acting: Array | None = None
        self._substep = np.inf
        self._path: list[Array] = []

    def advance(self, u: Array, dt: float | None = None) -> Array:
        """Send the command u, let dt pass, by default a micro step, and return the new state.

        A command acts after ``command_delay``. The plant is held until the first one does.
        """
        dt = self.problem.grid.micro_dt if dt is None else dt
        end, slack = self.time + dt, 1e-6 * dt
        self._path.clear()
        self._sent.append((self.time + self._delay, np.array(u, dtype=float)))
        if np.isfinite(self.state).all():
            self.force = self.disturbance(self.state)
        while self._sent and self._sent[0][0] < end - slack:
            if self._sent[0][0] > self.time + slack:
                self._move(self._sent[0][0] - self.time)
            self._acting = self._sent.popleft()[1]
        self._move(end - self.time)
        return self.state

    def obey(self, command: Command) -> Array:
        """``advance`` under a runtime's command. A reflex's is not held to the model's limits."""
        if isinstance(command, Override):
            return self.advance(command.effect(self.state))
        return self.advance(command.input)

    def path(self) -> Array:
        """A row for each (q, v, z) passed in the last ``advance``, closely spaced, to its end."""
        return np.vstack([*self._path, np.append(self.state, self.first_order)])

    def _move(self, dt: float) -> None:
        u = self._acting
        if u is not None and dt > 0 and np.isfinite(self.state).all():
            if not self._ideal:
                elapsed = min((self.time + dt / 2) / self.problem.settings.duration, 1.0)
                u = self._zero + self._gain * (1 - self._sag * elapsed) * (u - self._zero)
            before, z, known = self.state.copy(), self.first_order, len(self._path)
            self.state = self._integrate(u, self.force, dt)
            if len(self._path) == known and np.isfinite(self.state).all():
                if self.first_order is z:
                    self.first_order = np.full(len(z), np.nan)
                line = z + _POWERS[:, :1] * (self.first_order - z)
                self._path.append(np.hstack([_interpolated(before, self.state, dt), line]))
        self.time += dt

    def _integrate(self, u: Array, force: Array, dt: float) -> Array:
        """The state after dt. Another simulator plugs in by overriding this, and its path is
        then interpolated."""
        rates_of, n_q, n_x = self.model.rates, len(force), len(self.state)
        x, left, h = np.append(self.state, self.first_order), dt, self._substep
        rates = np.empty((7, len(x)))
        rates[0, :n_q], rates[0, n_q:] = x[n_q:n_x], rates_of(x, u, force)
        with np.errstate(all="ignore"):
            for _ in range(MAX_SUBSTEPS):
                pieces = max(1.0, np.ceil(left / h))
                h = left / pieces
                for k, weights in enumerate(_STAGES, 1):
                    y = x + h * (weights @ rates[:k])
                    rates[k, :n_q], rates[k, n_q:] = y[n_q:n_x], rates_of(y, u, force)
                error = h * (np.abs(_ERROR @ rates) / (1 + np.abs(x))).max() / TOLERANCE
                if error <= 1:
                    self._path.append(x + h * (_DENSE @ rates))
                    x, left, rates[0] = y, left - h, rates[6]
                h *= min(5.0, max(0.2, 0.9 * error**-0.2)) if np.isfinite(error) else 0.2
                if error <= 1 and pieces == 1:
                    self._substep, self.first_order = h, x[n_x:]
                    return x[:n_x]
                if h < 1e-12 * dt:
                    break
        self.first_order = np.full(len(x) - n_x, np.nan)
        return np.full(n_x, np.nan)


def _interpolated(before: Array, after: Array, dt: float) -> Array:
    """Positions on the cubic that joins two states, and velocities on the straight line.

    The cubic's own slope would magnify any disagreement between a plant's q and v into a peak.
    """
    (q, v), (q_end, v_end) = before.reshape(2, -1), after.reshape(2, -1)
    bend = (v + v_end) - 2 * (q_end - q) / dt
    s, square, cube = _POWERS.T[:3, :, None]
    positions = q + dt * (v * s + (v_end - v - 3 * bend) / 2 * square + bend * cube)
    return np.hstack([positions, v + (v_end - v) * s])


def initial_first_order(problem: Problem, state: Array) -> Array:
    """``initial_first_order``, or what would hold the plant at rest at that (q, v)."""
    n_q, n_z = problem.system.n_q, problem.system.n_z
    held = problem.held_at(state[:n_q])[:n_z] if n_z else 0.0
    return vector(problem.settings, "initial_first_order", n_z, held)


def initial_state(problem: Problem) -> Array:
    """``initial_state``, or rest on the target."""
    n_x = problem.system.n_x
    return vector(problem.settings, "initial_state", n_x, problem.operating_point[:n_x])
