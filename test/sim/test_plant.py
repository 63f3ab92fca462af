"""The plant and its link, against SciPy on equations from JAX, and against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support.models import SPRING_PENDULUM, SPRING_PENDULUM_START, spring_pendulum

from mr_vmpc import ConfigError, System
from mr_vmpc.problem import pose
from mr_vmpc.settings import load, resolve
from mr_vmpc.sim.link import Link
from mr_vmpc.sim.loop import checked_problem
from mr_vmpc.sim.plant import Plant

MASS = System(lambda q, v: v @ v, lambda q, v, u: u, coordinates=["x"], inputs=["force"])  # 2 kg


def mass(**parameters):
    return Plant(pose(resolve(parameters), MASS))


def after(plant, u, steps):
    return [plant.advance([u]) for _ in range(steps)][-1]


class Foreign(Plant):
    """Another simulator of the same mass, which shows only the end of each step."""

    def _integrate(self, u, force, dt):
        x, v = self.state
        return np.array([x + v * dt + u[0] / 4 * dt**2, v + u[0] / 2 * dt])


@pytest.mark.parametrize("kind", [Plant, Foreign])
def test_the_path_holds_the_top_of_a_throw(kind):
    plant = kind(pose(resolve({"initial_state": [0, 1], "micro_dt": 0.1}), MASS))
    plant.advance([-50.0])
    assert plant.state[0] == pytest.approx(-0.025)
    assert plant.path()[:, 0].max() == pytest.approx(1 / 50, rel=2e-3)
    assert plant.path()[:, 1].min() == pytest.approx(-1.5)


def test_no_peak_is_made_up_where_a_plants_position_and_velocity_disagree():
    plant = Foreign(pose(resolve({"initial_state": [0, 1]}), MASS))
    plant._integrate = lambda u, force, dt: np.array([1.1 * dt, 1.0])
    plant.advance([0.0])
    assert plant.path().max(axis=0).tolist() == pytest.approx(plant.state)


def test_the_path_holds_the_swings_of_a_spring_that_the_nodes_miss():
    spring = System(
        lambda q, v: (v @ v - 400 * q @ q) / 2, lambda q, v, u: u, coordinates=["x"], inputs=["f"]
    )
    plant = Plant(pose(resolve({"initial_state": [0, 1]}), spring))
    plant.advance([0.0], np.pi / 10)
    np.testing.assert_allclose(plant.state, [0, 1], atol=1e-7)
    np.testing.assert_allclose(plant.path().min(axis=0), [-0.05, -1], rtol=1e-5)


def euler_lagrange(system):
    momentum = jax.grad(system.lagrangian, 1)

    @jax.jit
    def rate(_, x, u, force):
        q, v = jnp.split(x, 2)
        net = jax.grad(system.lagrangian)(q, v) + system.forces(q, v, u) + force
        net -= jax.jacfwd(momentum)(q, v) @ v
        return jnp.concatenate([v, jnp.linalg.solve(jax.jacfwd(momentum, 1)(q, v), net)])

    return rate


@pytest.mark.parametrize("name", ["quad", "fpu", "spring pendulum"])
def test_it_agrees_with_scipy(name):
    pushed = {"plant_disturbance": "random", "plant_force": [0.5] * (3 if name == "quad" else 2)}
    if name == "spring pendulum":
        settings = resolve(SPRING_PENDULUM).replace(initial_state=SPRING_PENDULUM_START, **pushed)
        problem = pose(settings, spring_pendulum)
    else:
        problem = checked_problem(load(name, **pushed))
    plant, rate = Plant(problem), euler_lagrange(problem.system)
    x = plant.state
    for u in np.random.default_rng(0).uniform(-3, 3, (20, problem.system.n_u)):
        plant.advance(u, 0.05)
        options = {"args": (u, plant.force), "rtol": 1e-12, "atol": 1e-12}
        x = solve_ivp(rate, (0, 0.05), x, "DOP853", **options).y[:, -1]
    np.testing.assert_allclose(plant.state, x, rtol=0, atol=1e-6)
    assert plant.time == pytest.approx(1.0)


def test_gain_and_sag_act_on_the_input_beyond_its_zero():
    assert after(mass(plant_input_gain=[0.8]), 4.0, 100) == pytest.approx([0.8, 1.6])
    offset = mass(plant_input_gain=[0.8], plant_input_zero=[-10.0])
    assert after(offset, 0.0, 100) == pytest.approx([-0.5, -1.0])
    # The force falls from 2 to 1 over the first second, and stays there.
    sagging = mass(plant_input_sag=[0.5], duration=1.0)
    assert after(sagging, 2.0, 200)[1] == pytest.approx(0.75 + 0.5)


@pytest.mark.parametrize("delay", [0.03, 0.025])
def test_a_command_acts_after_the_command_delay(delay):
    plant = mass(command_delay=delay)
    after(plant, 0.0, 10)
    assert after(plant, 2.0, 10) == pytest.approx([(0.1 - delay) ** 2 / 2, 0.1 - delay])


def test_disturbances_keep_to_their_size():
    constant = mass(plant_disturbance="constant", plant_force=[-2.0])
    assert after(constant, 0.0, 100) == pytest.approx([-0.5, -1.0])
    plants = [mass(plant_disturbance="random", disturbance_bound=[2], seed=s) for s in (1, 1, 2)]
    first, again, other = ([p.disturbance(p.state)[0] for _ in range(500)] for p in plants)
    assert first == again != other
    assert -2 <= min(first) < -1.9 and 1.9 < max(first) <= 2


def test_the_worst_disturbance_pushes_at_the_nearest_limit_or_away_from_the_target():
    worst = {"plant_disturbance": "worst", "plant_force": [-2.0]}
    limited = mass(state_min=[-5, -1], state_max=[1, 5], **worst).disturbance
    states = np.array([[0.9, -0.5], [0.5, -0.9], [-4.99, 3.0]])
    assert [limited(state)[0] for state in states] == [2, -2, -2]
    free = mass(target=[0.7], **worst).disturbance
    assert [free(state)[0] for state in states] == [2, -2, -2]


def test_a_motion_that_escapes_gives_nan_and_no_exception():
    def lagrangian(q, v):
        return v @ v + q[0] ** 4

    system = System(lagrangian, MASS.forces, coordinates=["x"], inputs=["force"])
    assert np.isnan(after(Plant(pose(resolve({"initial_state": [9, 0]}), system)), 0.0, 50)).all()


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"initial_state": [0.0]}, "initial_state has 1 entries; this system needs 6"),
        ({"plant_force": [1, 0, 0]}, "no effect while plant_disturbance is none"),
        ({"plant_disturbance": "worst"}, "has no size"),
        ({"plant_outage": [1.0]}, "two entries"),
        ({"duration": 1e5}, "past the limit of 1000000"),
    ],
)
def test_a_world_that_makes_no_sense_is_refused(parameters, words):
    with pytest.raises(ConfigError, match=words):
        checked_problem(load("quad", **parameters))


def traffic(**parameters):
    """(arrival, stamp, two measurements of the true time) for 4 s of states at 1 kHz."""
    link, rows = Link(resolve(parameters), 2), []
    for now in np.arange(4000) * 1e-3:
        link.send(now, np.full(2, now))
        rows += [(now, stamp, *state) for stamp, state in link.receive(now)]
    return np.array(rows).T


def test_delay_jitter_loss_and_noise_have_their_stated_sizes():
    arrival, stamp, noisy, clean = traffic(
        plant_delay=0.04, plant_jitter=0.01, plant_loss=0.05, plant_noise=[0.1, 0]
    )
    assert [min(arrival - stamp), max(arrival - stamp)] == pytest.approx([0.031, 0.05])
    assert (np.diff(stamp) < 0).any()
    assert len(stamp) / 3960 == pytest.approx(0.95, abs=0.01)
    assert np.std(noisy - stamp) == pytest.approx(0.1, rel=0.05)
    assert (clean == stamp).all()


def test_an_outage_and_the_age_that_the_controller_assumes():
    arrival, stamp, true, _ = traffic(plant_outage=[1.0, 0.5], state_delay=0.02)
    assert len(true) == 3500 - 20 and np.diff(true).max() == pytest.approx(0.501)
    assert stamp == pytest.approx(true + 0.02) and arrival == pytest.approx(stamp)
    arrival, _, true, _ = traffic(state_delay=0.02, use_stamps=False)
    assert arrival == pytest.approx(true + 0.02)
