"""The variational integrator: known values, order, and the structure that it preserves."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.models import spring_pendulum

from mr_vmpc import System
from mr_vmpc.model import integrator
from mr_vmpc.model.grid import Grid
from mr_vmpc.model.phi import Model
from mr_vmpc.systems.fpu import fpu
from mr_vmpc.systems.planar_quadrotor import planar_quadrotor

FPU_START = [1.0, 0.02, 1.0, 1.0]


def coast(grid, x, steps):
    return integrator.rollout(grid, x, np.zeros((steps, grid.n_stacked)))


@pytest.mark.parametrize(
    ("system", "dt", "p", "steps", "start", "end"),
    [
        (fpu, 0.01, 1, 60, FPU_START, [1.087671, -0.026226, -0.774610, 0.527747]),
        (fpu, 0.01, 3, 20, FPU_START, [1.087882, -0.026226, -0.774021, 0.527734]),
        (fpu, 0.01, 5, 12, FPU_START, [1.088303, -0.026226, -0.772844, 0.527707]),
        (
            planar_quadrotor,
            0.05,
            1,
            21,
            [0, -1, -1, 0, 0, 0],
            [-4.550475, -3.485936, -1, -8.667572, -4.735116, 0],
        ),
    ],
)
def test_values_from_a_separate_implementation(system, dt, p, steps, start, end):
    np.testing.assert_allclose(coast(Grid(system, dt, p), start, steps)[-1], end, atol=1e-6)


def test_other_quadrature_constants_give_symplectic_euler():
    grid, (q, p) = Grid(fpu, 0.01, 1), np.split(np.array(FPU_START), 2)
    force = Model(fpu).acceleration(q, p, np.zeros(2))
    kicked = p + 0.01 * force
    after = integrator.step(grid, FPU_START, np.zeros(2), b=1.0, c=0.0)[-1]
    np.testing.assert_allclose(after, [*(q + 0.01 * kicked), *kicked], atol=1e-12)


def test_an_added_force_acts_as_an_input_does():
    grid = Grid(fpu, 0.01, 3)
    pushed = integrator.step(grid, FPU_START, np.zeros(4), force=[2.0, -3.0])
    np.testing.assert_allclose(pushed, integrator.step(grid, FPU_START, [2, -3, -3, -3]))


def test_legendre_transform():
    q, v = np.array([0.7, 0.2]), np.array([-1.0, 2.0])
    mass = np.array([[1.2**2, 0.2 * np.sin(0.7)], [0.2 * np.sin(0.7), 1.0]])
    state = integrator.to_momenta(spring_pendulum, [*q, *v])
    np.testing.assert_allclose(state, [*q, *mass @ v], atol=1e-14)
    np.testing.assert_allclose(integrator.to_velocities(spring_pendulum, state), [*q, *v])


def test_a_step_with_no_solution_is_nan():
    # p = v - dt / 2 f = v + 1 + v^2 has no root at p = 0.
    runaway = System(
        lambda q, v: 0.5 * v @ v, lambda q, v, u: -2 - 2 * v**2, coordinates=["x"], inputs=["u"]
    )
    assert np.isnan(integrator.step(Grid(runaway, 1.0, 1), [0.0, 0.0], [0.0])[-1]).all()


def final_errors(grids):
    """The largest error in (q, v) after 0.8 s under a constant input, against SciPy."""
    model, u, start = Model(spring_pendulum), np.array([0.5, -1.0]), [0.8, 0.05, 1.0, 0.0]
    exact = solve_ivp(
        lambda t, x: [*x[2:], *model.acceleration(x[:2], x[2:], u)],
        (0.0, 0.8),
        start,
        method="DOP853",
        rtol=1e-12,
        atol=1e-12,
    ).y[:, -1]
    errors = []
    for dt, p in grids:
        grid = Grid(spring_pendulum, dt, p)
        inputs = np.tile([u[0], *[u[1]] * p], (round(0.8 / grid.macro_dt), 1))
        end = integrator.rollout(grid, integrator.to_momenta(spring_pendulum, start), inputs)[-1]
        errors.append(np.abs(integrator.to_velocities(spring_pendulum, end) - exact))
    return np.array(errors)


def test_second_order_in_the_micro_step():
    coarse, fine = final_errors([(0.01, 4), (0.005, 4)]).max(axis=1)
    assert np.log2(coarse / fine) == pytest.approx(2.0, abs=0.05)


def test_second_order_in_the_macro_step():
    # The micro step is fixed and small, so the slow coordinate's error is the macro step's.
    coarse, fine = final_errors([(0.001, 40), (0.001, 20)])[:, 0]
    assert np.log2(coarse / fine) == pytest.approx(2.0, abs=0.05)


@pytest.mark.parametrize("p", [1, 5])
def test_fpu_energy_stays_bounded_for_1e5_steps(p):
    energy = integrator.energy(fpu, coast(Grid(fpu, 0.01, p), FPU_START, 100_000 // p)[::p])
    error = np.abs(energy / energy[0] - 1)
    tenth = len(error) // 10
    assert error.max() < 2e-3
    assert error[-tenth:].max() < 1.1 * error[:tenth].max()


def test_the_users_jax_precision_is_left_alone():
    script = (
        "import jax.numpy as jnp\n"
        "from mr_vmpc.model.integrator import to_momenta\n"
        "from mr_vmpc.systems.fpu import fpu\n"
        "assert to_momenta(fpu, [0, 0, 1 + 1e-12, 0])[2] == 1 + 1e-12\n"
        "assert jnp.ones(1).dtype == 'float32'\n"
    )
    environment = {**os.environ, "JAX_ENABLE_X64": "0"}
    subprocess.run([sys.executable, "-c", script], env=environment, check=True)
