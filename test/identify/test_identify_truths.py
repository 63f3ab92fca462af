"""Known delays, lags, forces and errors come back from a plant that was derived by hand."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support import lagging

from mr_vmpc import ConfigError
from mr_vmpc.identify.evidence import Commands, Evidence
from mr_vmpc.identify.findings import identify
from mr_vmpc.identify.fitting import problem_of
from mr_vmpc.identify.noise import error_sizes
from mr_vmpc.settings import resolve

STEP, SUBSTEPS = 0.02, 4
DELAY, AGE, TRUE = 0.035, 0.04, {"load": 0.35, "lag": 0.16}
ERROR, FORCE = np.array([0.004, 0.002, 0.02, 0.01]), np.array([0.3, 0.05])


def posed(**changes):
    system = f"{lagging.__file__}:LAGGING"
    given = lagging.PARAMETERS | {"system": system, "observer_time": 0.0} | changes
    return problem_of(resolve(given))


def gust(time):
    return FORCE * np.sin([0.9 * time, 0.5 * time + 1])


@cache
def logged(seconds=30.0, brisk=1.0, noise=1.0, storm=np.inf, abrupt=False):
    """Under a feedback on the noisy states, with random steps. The gust doubles at ``storm``.

    An ``abrupt`` force takes the gust's place, and is drawn anew at each step.
    """
    random, h = np.random.default_rng(0), STEP / SUBSTEPS
    times, late = STEP * np.arange(round(seconds / STEP)), round(DELAY / h)
    x, states, inputs = np.zeros(5), [], []

    def rates(time, x, u):
        force = drawn if abrupt else gust(time) * brisk * (1 + (time > storm))
        pushed = force / [1.5 + TRUE["load"] * np.cos(x[1]), 0.3]
        return lagging.motion(time, x, u, **TRUE) + np.array([0, 0, *pushed, 0])

    for k, time in enumerate(times):
        states.append(x[:4] + noise * ERROR * random.uniform(-1, 1, 4))
        drawn = abrupt and FORCE * random.uniform(-1, 1, 2)
        if k % 20 == 0:
            asked = brisk * random.uniform(-1, 1, 2) * [2.0, 0.7]
        inputs.append(asked - brisk * (states[-1][:2] + 0.5 * states[-1][2:]) * [2.0, 0.3])
        for j in range(SUBSTEPS):
            u, t = inputs[max((SUBSTEPS * k + j - late) // SUBSTEPS, 0)], time + j * h
            x = x + h * rates(t + h / 2, x + h / 2 * rates(t, x, u), u)
    return Evidence(times, np.array(states), Commands(times, np.array(inputs)), times + AGE)


def within(found, true, least, most):
    ratios = np.divide(found, true)
    return bool(((least <= ratios) & (ratios <= most)).all())


def test_the_delay_the_parameters_and_every_bound_come_back():
    found = identify(logged(), posed(state_delay=0.01), ["lag", "model.load"])
    changes = found.changes
    assert changes["command_delay"] == pytest.approx(DELAY - 0.01, abs=0.002)
    assert [changes["model.load"], changes["model.lag"]] == pytest.approx([0.35, 0.16], rel=0.04)
    assert within(changes["disturbance_bound"], FORCE, 1.0, 1.35)
    assert within(changes["estimate_error"], ERROR, 1.0, 1.35)
    assert changes["state_age"] == pytest.approx(1.1 * AGE)
    assert "steady_force" not in changes
    for bound in found.bounds.values():
        assert bound.checked > 100 and bound.breaches <= 0.01 * bound.checked


def test_an_observer_leaves_less_to_bound_and_a_plan_that_is_kept_longer_more():
    """A lag of 0.3 s leaves a sine of 0.9 rad/s a quarter of itself, and an old estimate twice."""
    evidence, problem = logged(noise=0.02), posed(observer_time=0.3, model=TRUE)
    brief, kept = identify(evidence, problem), identify(replace(evidence, tail=4.0), problem)
    assert within(brief.changes["disturbance_bound"][0], FORCE[0], 0.28, 0.5)
    assert within(brief.changes["steady_force"], FORCE, 0.9, 1.1)
    assert within(brief.lasting, 2 * FORCE, 1.0, 1.2)
    assert within(kept.changes["disturbance_bound"][0], 2 * FORCE[0], 1.0, 1.2)


def test_a_storm_in_the_part_held_out_is_counted_and_then_covered():
    found = identify(logged(storm=23.0), posed(model=TRUE))
    bound = found.bounds["disturbance_bound"]
    assert bound.breaches > 0.3 * bound.checked and (bound.worst > 23).all()
    assert within(bound.fitted, FORCE, 1.0, 1.35) and within(bound.final, 2 * FORCE, 1.0, 1.35)


def test_an_abrupt_force_is_found_from_exact_states_and_is_said_to_be_hidden_by_noise():
    exact, noisy = (
        identify(logged(15.0, noise=noise, abrupt=True), posed(model=TRUE)) for noise in (0.0, 1.0)
    )
    assert within(exact.changes["disturbance_bound"], FORCE, 1.0, 1.2)
    assert max(exact.changes["estimate_error"] / ERROR) < 0.05
    assert within(noisy.hidden, FORCE, 0.7, 1.3)


def test_lost_repeated_and_unordered_states_a_jump_and_a_pause_do_no_harm():
    whole, random = logged(), np.random.default_rng(1)
    rows = random.permutation(np.flatnonzero(random.random(len(whole.stamps)) > 0.2).repeat(2))
    stamps, states = whole.stamps[rows], whole.states[rows]
    states[stamps > 8.0, 0] += 5.0
    states[:10], states[10:20, 2] = np.nan, 1e300
    states[np.abs(stamps - 15.0) < 0.5] += 1.0  # pushed by hand, while no command acted
    times, inputs = whole.commands
    commands = Commands(times, np.where(np.abs(times - 15.0)[:, None] < 0.6, np.nan, inputs))
    evidence = Evidence(stamps, states, commands, resets=[8.05])
    changes = identify(evidence, posed(model=TRUE)).changes
    assert changes["command_delay"] == pytest.approx(DELAY, abs=0.003)
    assert within(changes["disturbance_bound"], FORCE, 1.0, 1.4)
    assert within(changes["estimate_error"], ERROR, 1.0, 1.5) and "state_age" not in changes


def test_entries_that_the_log_lacks_keep_their_declared_errors():
    evidence = replace(logged(), states=logged().states * [1, 1, np.nan, np.nan])
    changes = identify(evidence, posed(model=TRUE, estimate_error=[9, 9, 0.5, 0.25])).changes
    assert within(changes["estimate_error"][:2], ERROR[:2], 1.0, 1.5)
    assert changes["estimate_error"][2:] == [0.5, 0.25]


@pytest.mark.parametrize(
    ("log", "asked", "cause"),
    [
        ({"seconds": 0.5}, [], "only 0 s can be used"),
        ({"seconds": 3.0}, [], "log a longer run"),
        ({"seconds": 10.0, "brisk": 0.0}, ["lag"], "too little excitation to fit the delay or"),
        ({"seconds": 0.5}, ["mass"], "it has load, lag"),
    ],
)
def test_a_log_that_cannot_serve_is_refused_with_the_remedy(log, asked, cause):
    with pytest.raises(ConfigError, match=cause):
        identify(logged(**log), posed(), asked)


@pytest.mark.parametrize("shape", ["uniform", "normal", "glitch"])
def test_the_largest_error_is_found_under_the_smoother_s_own(shape):
    random = np.random.default_rng(2)
    errors = random.normal(0, 0.3, 8000) if shape == "normal" else random.uniform(-1, 1, 8000)
    errors[17] = 3.0 if shape == "glitch" else errors[17]
    sums = errors + random.normal(0, 0.1, len(errors))
    largest = error_sizes(sums, sums, np.full(len(sums), 0.1)).max()
    assert within(largest, np.abs(errors).max(), 0.88, 1.17)
    assert shape != "uniform" or np.abs(sums).max() > 1.22
