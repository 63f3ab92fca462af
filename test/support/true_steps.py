"""The JAX model as the plant: many macro steps at once, and a policy under many disturbances."""

import jax
import numpy as np

from mr_vmpc.model import integrator

_BATCH = 128  # always the same, so that JAX compiles once


@integrator.in_64_bits
def _steps(grid, states, inputs, forces):
    system, n_q = grid.system, grid.system.n_q

    def one(x, stacked, force):
        mechanics = integrator.mechanics_of(system, force)
        nodes = integrator.advance(grid, mechanics, x, stacked, 0.5, 0.5)
        return nodes, jax.vmap(lambda x: integrator.velocity_at(system, x[:n_q], x[n_q : 2 * n_q]))(
            nodes
        )

    return jax.vmap(one)(states, inputs, forces)


def true_steps(problem, states, inputs, forces=0.0):
    """The next states (K, n_x), and each row of the limits at each micro step, (K, p, rows)."""
    grid, limits, count, n_q = problem.grid, problem.limits, len(states), problem.system.n_q
    arrays = states, inputs, np.broadcast_to(forces, (count, grid.micro_steps, n_q))
    batches = np.resize(np.arange(count), (-(-count // _BATCH), _BATCH))
    parts = [_steps(grid, *(np.asarray(a)[batch] for a in arrays)) for batch in batches]
    nodes, velocities = (np.concatenate(part)[:count] for part in zip(*parts, strict=True))
    measured = np.concatenate([nodes[..., :n_q], velocities, nodes[..., 2 * n_q :]], axis=-1)
    commands = np.asarray(inputs)[:, grid.input_index]
    at_start, at_end = (
        np.concatenate([some, commands], axis=-1) @ limits.rows.T
        for some in (measured[:, :-1], measured[:, 1:])
    )
    return nodes[:, -1], np.where(limits.on_input, at_start, at_end)


def within_limits(problem, values):
    return bool(((problem.limits.lower <= values) & (values <= problem.limits.upper)).all())


def levels(errors, shape):
    """The square root of e' shape^-1 e for each error. The shape may be flat."""
    inverse = np.linalg.inv(shape + 1e-14 * (1e-6 + np.trace(shape)) * np.eye(len(shape)))
    return np.sqrt(np.einsum("...a,ab,...b->...", errors, inverse, errors))


def on_boundary(shape, directions):
    """Errors at level 1, one for each direction."""
    unit = directions / np.linalg.norm(directions, axis=-1, keepdims=True)
    return unit @ np.linalg.cholesky(shape).T


def vertices(problem, random, *counts):
    """(*counts, p, n_q): disturbances at the corners of their box."""
    shape = (*counts, problem.grid.micro_steps, problem.system.n_q)
    return random.choice([-1.0, 1.0], shape) * problem.disturbance_bound


def given_errors(engine, nodes, signs):
    """The error of each given state, (K, stages, n_x), for signs (K, stages, 2, n_x) of its parts.

    It leaves out the part that ``bend`` allows for, which the change of momentum here stands for.
    """
    bounds, system = engine.w.disturbance, engine.setup.problem.system
    errors = signs[:, :, 1] * bounds.unseen
    if bounds.sensed.any() and signs.any():
        model, n_q = engine.setup.problem.model, system.n_q
        for i, x in enumerate(nodes):
            at = np.concatenate([x[:n_q], model.velocity(x[:n_q], x[n_q:]), np.zeros(system.n_u)])
            slope = np.vstack([np.eye(n_q, 2 * n_q), model.jacobian(at)[n_q:, : 2 * n_q]])
            errors[:, i] += (signs[:, i, 0] * bounds.sensed) @ slope.T
    return errors


def follow_kept(engine, forces, signs=None, corrections=0.0):
    """Run the certified policy, and then its stop, under forces (K, stages, p, n_q).

    ``signs`` are those of ``given_errors``, and ``corrections`` (K, stages, n_stacked) shares of
    their bound and the play. Returns each row's value and its distance from the path,
    (K, stages, p, rows), and the tube's widths, (stages, p, rows).
    """
    w, problem, signals = engine.w, engine.setup.problem, engine.code.layout.limit_signals
    n_x, (count, stages) = len(w.start), forces.shape[:2]
    index, kept = np.minimum(np.arange(stages), w.length), w.stages.kept
    y, gain = kept.path.y[index], kept.tube.gain[index]
    signs = np.zeros((count, stages, 2, n_x)) if signs is None else signs
    errors = given_errors(engine, y[:, :n_x], signs)
    changes = corrections * (w.disturbance.correction + kept.tube.play[index]) + np.zeros(
        (count, 1, 1)
    )
    states, values = y[0, :n_x] + errors[:, 0], []
    for i in range(stages):
        inputs = y[i, n_x:] + (states - errors[:, i] - y[i, :n_x]) @ gain[i] + changes[:, i]
        states, rows = true_steps(problem, states, inputs, w.proof.force + forces[:, i])
        values.append(rows)
    path, width = (a[index][..., signals] for a in (kept.path.signals, kept.tube.width))
    values = np.stack(values, axis=1)
    return values, values - path, width
