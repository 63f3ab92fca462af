"""The continuous model under a held input, by the classical Runge-Kutta method.

Its substeps are even, and as many as the error allows. The error is estimated by the third-order
method that takes the rate at a substep's end in place of the fourth stage.
"""

from mr_vmpc.codegen.algebra import at_most, invoke, kernel, largest, vector
from mr_vmpc.codegen.records import Floats
from mr_vmpc.step.records.problem import MOST_SUBSTEPS, Continuous, Model, Path
from mr_vmpc.step.sizes import INPUT, NODE_VELOCITY, POSITION, RATE, S_INPUT, STATE, P, S, X

TOLERANCE = 1e-4  # units in a micro step of a path; the estimate of the error is added to its gap
_USABLE = 1e-2  # units: the error that is put up with at the most substeps
_NEWTON_STEPS = 20


@kernel
def _rate(model: Model, plant: Continuous, s: Floats, state: Floats) -> Floats:
    """The rate of (q, v, z) at this state and the input of s. Writes ``plant.x`` there."""
    point, rate, unused = vector(S), vector(X), vector(POSITION)
    point[...] = s
    point[X] = state
    invoke(model.flow, (point, model.force, model.data, plant.x, rate, plant.x, unused))
    return +rate


@kernel
def find_velocity(model: Model, plant: Continuous, x: Floats, s: Floats) -> bool:
    """Move the velocity of s to that at which it has the momentum of x."""
    rate, reached, step = vector(X), vector(X), vector(POSITION)
    for _ in range(_NEWTON_STEPS):
        invoke(model.flow, (s, model.force, model.data, x, rate, reached, step))
        s[RATE] += step
        if at_most(abs(step), 1e-7 * (plant.unit[RATE] + abs(s[RATE]))):
            return True
    return False


@kernel
def flow(model: Model, plant: Continuous, s: Floats, seconds: float, tolerance: float) -> int:
    """Move s on, to within this many units. Returns the number of substeps, or 0 if it fails.

    It writes each substep's ``states`` and ``rates`` and the last ``x``, and adds to ``error``.
    """
    states, rates, count = plant.states, plant.rates, 1
    states[0] = s[X]
    rates[0] = _rate(model, plant, s, +states[0])
    while True:
        h, error = seconds / count, 0.0 * plant.unit
        for k in range(count):
            second = _rate(model, plant, s, states[k] + (0.5 * h) * rates[k])
            third = _rate(model, plant, s, states[k] + (0.5 * h) * second)
            fourth = _rate(model, plant, s, states[k] + h * third)
            states[k + 1] = states[k] + (h / 6) * (rates[k] + 2.0 * (second + third) + fourth)
            rates[k + 1] = _rate(model, plant, s, +states[k + 1])
            error += (h / 6) * abs(fourth - rates[k + 1])
            if not at_most(error, plant.unit):
                break
        last = count == MOST_SUBSTEPS
        if at_most(error, (_USABLE if last else tolerance) * plant.unit):
            s[X] = states[count]
            plant.error[...] += error
            return count
        if last:
            return 0
        more = 1.1 * (largest(error / plant.unit) / tolerance) ** (1 / 3)
        count = min(int(count * (more if 1 < more < 8 else 8.0)) + 1, MOST_SUBSTEPS)


@kernel
def begin_path(model: Model, plant: Continuous, path: Path, s: Floats) -> bool:
    """Write the (q, v, z, u) at which a macro step starts, and no error."""
    s[X], s[S_INPUT] = path.y[X], path.signals[0, INPUT]
    s[RATE], plant.error[...] = path.signals[0, NODE_VELOCITY], 0.0
    return find_velocity(model, plant, path.y[X], s)  # type: ignore[no-any-return]


@kernel
def find_lead(model: Model, plant: Continuous, path: Path) -> None:
    """Write how far the continuous motion ends from a macro step's end, or zero if it fails."""
    s, path.lead[...] = vector(S), 0.0
    if not begin_path(model, plant, path, s):
        return
    for m in range(P):
        s[S_INPUT] = path.signals[m, INPUT]
        if flow(model, plant, s, plant.micro_dt, TOLERANCE) == 0:
            return
    path.lead[...] = plant.moving * (plant.x - path.signals[P - 1, STATE])
