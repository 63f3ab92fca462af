"""Proposals that the certificate must refuse, each a good one with one thing spoiled."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.certificate_rig import Check, Rig, curved_setup, good_stop, segments_of
from support.curved import BOX, CURVED, START
from support.true_steps import levels, on_boundary, true_steps, within_limits

from mr_vmpc.model import integrator
from mr_vmpc.problem import pose
from mr_vmpc.step import twin
from mr_vmpc.terminal.store import terminal_for

NAN = np.nan
BOTH = pytest.mark.parametrize("multiple", [0.0, 1.0])


def with_move(stop, **changes):
    return stop._replace(move=stop.move._replace(**changes))


def with_entry(array, value):
    array = array.copy()
    array.flat[0] = value
    return array


def with_limit(row, side, limit):
    limits = curved_setup()[0].problem.limits
    sides = {"lower": limits.lower.copy(), "upper": limits.upper.copy()}
    sides["upper" if side > 0 else "lower"][row] = limit
    return replace(limits, **sides)


SPOILED = {
    "has no feedback": lambda s: with_move(s, gain=0 * s.move.gain),
    "has feedback that overshoots": lambda s: with_move(s, gain=6 * s.move.gain),
    "is far from rest": lambda s: with_move(s, input=s.move.input + np.array([0, 4.0, 4.0, 4.0])),
    "is past a limit": lambda s: s._replace(state=with_entry(s.state, 3.01)),
    "has NaN in its state": lambda s: s._replace(state=with_entry(s.state, NAN)),
    **{
        f"has NaN in its {name}": lambda s, name=name: with_move(
            s, **{name: with_entry(getattr(s.move, name), NAN)}
        )
        for name in ("input", "gain")
    },
}
SPOILED_SET = {
    "is so large that remainders leave it": lambda s: s._replace(
        shape=s.shape * 0.3**2 / s.shape[1, 1]
    ),
    "is indefinite": lambda s: s._replace(shape=with_entry(s.shape, -s.shape[0, 0])),
    "is negative": lambda s: s._replace(shape=-s.shape),
    "is a point": lambda s: s._replace(shape=0 * s.shape),
    "is infinite": lambda s: s._replace(shape=with_entry(s.shape, np.inf)),
    "does not rest": lambda s: with_move(s, input=s.move.input + np.array([0.3, 0, 0, 0])),
    "is not where the plan ends": lambda s: s._replace(state=with_entry(s.state, 0.05)),
    "has NaN in its shape": lambda s: s._replace(shape=with_entry(s.shape, NAN)),
    "has NaN in its metric": lambda s: s._replace(metric=with_entry(s.metric, NAN)),
    **{
        f"has split {split}": lambda s, split=split: s._replace(split=split)
        for split in (-0.5, 0.0, 1.0, 1.5, NAN)
    },
}


@BOTH
def test_both_accept_the_good_proposal(multiple):
    rig, stop = Rig(multiple), good_stop()
    assert rig.certifies(stop)
    assert rig.twin_certifies(stop)
    assert rig.w.proof.holds
    assert rig.w.proof.fresh


@pytest.mark.parametrize(
    ("fault", "multiple"),
    [(fault, 1.0) for fault in SPOILED] + [(fault, 0.0) for fault in SPOILED | SPOILED_SET],
)
def test_both_refuse_a_stop_that(fault, multiple):
    rig, stop = Rig(multiple), (SPOILED | SPOILED_SET)[fault](good_stop())
    assert not rig.certifies(stop)
    assert not rig.w.proof.holds
    with np.errstate(all="ignore"):
        assert not rig.twin_certifies(stop)


def test_a_refusal_leaves_the_certified_policy_as_it_was():
    rig, stop = Rig(), good_stop()
    assert rig.certifies(stop)
    kept = rig.w.stages.kept
    before = [a.copy() for a in (kept.path.y, kept.tube.width, kept.tube.gain)]
    rig.start_at(0.9 * START)
    for spoil in SPOILED.values():
        assert not rig.certifies(spoil(stop))
    np.testing.assert_equal([kept.path.y, kept.tube.width, kept.tube.gain], before)


def test_a_short_tube_is_refused_if_it_would_pass_a_limit_later():
    for limit, passes in ((0.6, True), (0.03, False)):
        rig = Rig(start=np.zeros(4), limits=with_limit(1, 1, limit))
        rig.w.length = 2
        assert rig.grow_tube()
        assert rig.certifies(good_stop()) == rig.twin_certifies(good_stop()) == passes


def test_a_stop_that_bears_the_bounds_but_not_what_the_plan_left_is_refused():
    """From the first start the regulator swings past the limit on speed, after the plan's end."""
    for position, passes in ((-0.5, False), (-0.05, True)):
        rig = Rig(0.1, start=np.array([position, 0, 0, 0]), limits=with_limit(2, 1, 0.6))
        rig.w.stages.gain[0], rig.w.length = 0.0, 1
        assert rig.grow_tube()
        assert rig.certifies(good_stop()) == rig.twin_certifies(good_stop()) == passes


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("row", range(9))
@pytest.mark.parametrize("part", ["path", "tube", "set"])
def test_each_limit_is_held_to_the_last_digits(part, row, side):
    """The limit is put just outside and just inside the furthest that this part reaches."""
    multiple = float(part == "tube")
    rig, stop = Rig(multiple), good_stop()
    assert rig.certifies(stop)
    stages = slice(-1, None) if part == "set" else slice(-1)
    kept = rig.w.stages.kept
    furthest = rig.by_row(side * kept.path.signals[stages] + kept.tube.width[stages])[
        ..., row
    ].max()
    signal, limits = rig.layout.limit_signals[row], rig.w.limits
    for room in (1e-12, -1e-12):
        (limits.upper if side > 0 else limits.lower)[stages, :, signal] = side * (furthest + room)
        assert rig.certifies(stop) == (room > 0)
    assert rig.w.proof.obstacle == 2 * signal + (side < 0)


@pytest.mark.parametrize(("row", "side"), [(1, 1), (1, -1), (2, -1), (3, 1), (7, 1), (8, 1)])
def test_both_change_their_verdict_at_much_the_same_limit(row, side):
    rig, stop = Rig(), good_stop()
    assert rig.certifies(stop)
    kept = rig.w.stages.kept
    kept.tube.width[-1] = rig.w.proof.lasting.steady  # the rest of it only fills the room it has
    path, width = (rig.by_row(a)[..., row] for a in (kept.path.signals, kept.tube.width))
    for share in (1.2, 0.55):
        rig = Rig(limits=with_limit(row, side, side * (side * path + share * width).max()))
        assert rig.certifies(stop) == rig.twin_certifies(stop) == (share > 1)


@pytest.mark.parametrize("value", [NAN, np.inf])
@pytest.mark.parametrize(
    "field",
    ["start", "model.force", "stages.gain", "stages.tube.gain"]
    + [f"disturbance.{name}" for name in (*twin.Doubt._fields, "nudge")],
)
def test_nothing_that_is_not_finite_is_certified(field, value):
    for place in (0, 0.5, 1):
        rig = Rig()
        array = rig.w
        for name in field.split("."):
            array = getattr(array, name)
        array = array[1:-1] if field.startswith("stages") else array
        array[tuple(round(place * (size - 1)) for size in array.shape)] = value
        if rig.certifies(good_stop()):  # an infinite input is clipped, which may be harmless
            assert (field, value) == ("stages.gain", np.inf)
            assert rig.twin_certifies(good_stop())


@pytest.mark.parametrize("field", ["aim", "margin", "bound", "lower", "upper"])
def test_nan_in_an_aim_a_margin_a_bound_or_a_limit_is_refused(field):
    rig = Rig()
    stage = rig.w.stages[5]
    arrays = {"aim": stage.aim, "margin": stage.margin, "bound": rig.w.disturbance.bound}
    {**arrays, "lower": rig.w.limits[5].lower, "upper": rig.w.limits[5].upper}[field][...] = NAN
    assert not rig.certifies(good_stop())


@BOTH
def test_each_check_needs_the_one_before_it_on_the_same_rollout(multiple):
    rig = Rig(multiple)
    assert rig.certifies(good_stop())
    assert rig.run(Check.ROLLOUT)
    assert not rig.run(Check.NEW_STOP)
    assert not rig.run(Check.OLD_STOP)
    assert rig.run(Check.TUBE)
    rig.run(Check.STILL_COVERS, 0)  # a new state
    assert not rig.run(Check.NEW_STOP)
    assert not rig.run(Check.TUBE)


def test_the_old_stop_serves_only_a_plan_that_ends_in_it_under_the_same_estimate():
    rig, stop = Rig(0.0), good_stop()

    def concludes():
        assert rig.grow_tube()
        return rig.run(Check.OLD_STOP)

    assert rig.certifies(stop)
    rig.w.start *= 0.5
    assert concludes()
    rig.w.model.force[0] = 1e-6
    assert not concludes()
    rig.w.model.force[0], rig.w.stages.aim[:, 0] = 0.0, 0.05
    assert not concludes()
    rig.w.stages.aim[:, 0] = 0.0
    assert concludes()
    rig.engine.forget_seed()
    assert not concludes()
    rig = Rig()  # a tube must be followed through its stop every time
    assert rig.certifies(stop)
    assert not concludes()


@pytest.mark.parametrize("age", [2, 9, 500])
@pytest.mark.parametrize("entry", range(4))
def test_the_kept_policy_is_given_up_at_a_state_that_its_bounds_cannot_explain(age, entry):
    rig = Rig(0.5, 1.0)
    assert rig.certifies(good_stop())
    kept, before = (rig.w.stages.kept[min(k, rig.w.length)] for k in (age, age - 1))
    reach = before.tube.width[-1, rig.layout.signals["state"].slice] + kept.tube.doubt
    for share, shift, covered in ((0.999, age, True), (1.001, 0, False), (0.0, 0, False)):
        rig.w.start = kept.path.y[:4] + share * reach * np.eye(4)[entry]
        assert rig.run(Check.STILL_COVERS, shift) == covered
        assert not rig.w.proof.fresh


@pytest.mark.parametrize(("multiple", "age", "granted"), [(0.5, 3, 1), (0.5, 6, 0), (0.0, 3, 0)])
def test_a_kept_policy_grants_a_wish_only_as_far_as_its_tube_has_play(multiple, age, granted):
    rig = Rig(multiple, play=0.1)
    assert rig.certifies(good_stop())
    kept = rig.w.stages.kept[age]
    kept.tube.play = rig.w.stages.tube.play[age]  # as an earlier policy with a tube would leave it
    rig.w.start, rig.w.search.wish = kept.path.y[:4], [0.04, -0.07, 5.0, -5.0]
    assert rig.run(Check.STILL_COVERS, age)
    change = rig.w.stages.trial.y[0, 4:] - kept.path.y[4:]
    np.testing.assert_allclose(change, granted * np.array([0.04, -0.07, 0.1, -0.1]), atol=1e-12)


@pytest.mark.parametrize(
    ("multiple", "age", "moved", "allowed"),
    [
        (0.5, 3, [1e-3, -2e-3], True),
        (0.5, 3, [1.1e-3, 0.0], False),
        (0.5, 3, [0.0, -2.1e-3], False),
        (0.5, 3, [np.nan, 0.0], False),
        (0.5, 6, [1e-6, 0.0], False),
        (0.0, 3, [1e-6, 0.0], False),
    ],
)
def test_a_kept_policy_takes_a_new_estimate_only_within_its_play(multiple, age, moved, allowed):
    rig = Rig(multiple, force_play=(1e-3, 2e-3))
    assert rig.certifies(good_stop())
    kept = rig.w.stages.kept[age]
    kept.tube.force_play = rig.w.stages.tube.force_play[age]  # as an earlier tube would leave it
    rig.w.start, rig.w.model.force = kept.path.y[:4], moved
    assert rig.run(Check.STILL_COVERS, age)
    np.testing.assert_array_equal(rig.w.model.force, moved if allowed else 0.0)


@pytest.mark.parametrize(("error", "covered"), [(1e-12, True), (1e-7, False)])
def test_with_no_disturbance_it_covers_only_its_own_path(error, covered):
    rig = Rig(0.0)
    assert rig.certifies(good_stop())
    rig.w.start = rig.w.stages.kept.path.y[3, :4] + error
    assert rig.run(Check.STILL_COVERS, 3) == covered


@integrator.in_64_bits
def residuals(grid, positions, x, after, stacked):
    """The model's equations, for a step from x to ``after`` through these positions."""
    unknowns = integrator.unknowns_of(grid, positions)
    following = integrator.jnp.concatenate([unknowns, after[len(x) // 2 :]])
    mechanics = integrator.mechanics_of(grid.system)
    return integrator.equations(grid, mechanics, following, x, stacked, 0.5, 0.5)


def test_a_step_that_newton_has_not_solved_is_no_rollout():
    """Far out the step has several solutions or none, so the test is of its equations."""
    rig, random, solved = Rig(0.0), np.random.default_rng(0), 0
    w, state = rig.w, rig.layout.signals["state"].slice
    w.length = 1
    for _ in range(300):
        w.start = random.normal(size=4) * [1, 1, 5, 5] * random.uniform(0.1, 3)
        w.stages.trial.signals = 0.0  # Newton's first guess
        if rig.run(Check.ROLLOUT):
            solved += 1
            y, nodes = w.stages.trial.y, w.stages.trial.signals[0][:, state]
            positions = np.vstack([y[0, :2], nodes[:, :2]])
            error = residuals(rig.problem.grid, positions, y[0, :4], y[1, :4], y[0, 4:])
            assert np.abs(error).max() <= 1e-9 * (1 + np.abs(nodes).max())
    assert 50 < solved < 290


def test_a_certified_path_lies_on_the_model_whatever_newtons_first_guess():
    rig, stop, random = Rig(0.0), good_stop(), np.random.default_rng(0)
    rig.propose(stop)
    for signals in (rig.w.stages.trial.signals, rig.w.stop.path.signals):
        signals[...] = 1e-3 * random.normal(size=signals.shape)
    assert rig.grow_tube()
    assert rig.run(Check.NEW_STOP)
    path = rig.w.stages.kept.path
    after, values = true_steps(rig.problem, path.y[:, :4], path.y[:, 4:])
    np.testing.assert_allclose(path.y[1:-1, :4], after[:-2], rtol=0, atol=1e-10)
    np.testing.assert_allclose(rig.by_row(path.signals), values, rtol=0, atol=1e-10)


DESIGNED_MULTIPLE = 0.1


@cache
def designed_set():
    problem = curved_setup()[0].problem
    bound = (DESIGNED_MULTIPLE * problem.disturbance_bound).tolist()
    settings = problem.settings.replace(terminal_box=BOX, disturbance_bound=bound)
    return terminal_for(pose(settings, CURVED, problem.model), lambda _: None)


def designed_rig(place, size):
    """A rig that starts this many times ``START`` from a resting point, and aims for that."""
    start = size * START + [place, 0, 0, 0]
    rig = Rig(DESIGNED_MULTIPLE, start=start, terminal=designed_set())
    rig.w.stages.aim[:, 0] = place
    rig.w.rest.force = 0.0  # the system rests at zero
    return rig


def test_a_designed_set_about_a_point_that_balances_another_estimate_is_refused():
    for force, accepted in ((0.0, True), (0.01, False), (np.nan, False)):
        rig = designed_rig(0.0, 0.0)
        rig.w.rest.force = force
        assert rig.run(Check.ROLLOUT) and rig.run(Check.TUBE)
        assert rig.run(Check.DESIGNED_SET) == accepted


def test_a_designed_set_accepts_just_the_tubes_that_end_in_it():
    V, verdicts = designed_set().V, set()
    corners = np.random.default_rng(0).normal(size=(2000, 4))
    for size in np.linspace(0.0, 1.0, 41):
        rig = designed_rig(0.0, size)
        rig.w.length = 5
        assert not rig.run(Check.DESIGNED_SET)
        assert rig.grow_tube()
        errors, end = rig.w.proof.errors, rig.w.stages[5].trial.y[:4]
        segments = segments_of(errors)
        points = np.sign(corners @ np.linalg.cholesky(V).T @ segments) @ segments.T
        radius = np.sqrt(np.einsum("ka,ab,kb->k", points, V, points).max())
        # The set may slide along the first coordinate.
        distance = np.sqrt(end @ V @ end - (V[0] @ end) ** 2 / V[0, 0])
        verdict = bool(rig.run(Check.DESIGNED_SET))
        assert distance + radius <= 1 if verdict else distance + 1.3 * radius > 1
        verdicts.add((verdict, distance <= 1))
    assert verdicts == {(True, True), (False, True), (False, False)}


def test_a_designed_set_keeps_the_limits_and_is_never_left_even_at_a_fence():
    random, sizes = np.random.default_rng(0), []
    for place in (0.0, *(3.0 - np.geomspace(0.3, 0.003, 12))):
        rig = designed_rig(place, 0.0)
        rig.w.disturbance.declared = False
        if rig.grow_tube() and rig.run(Check.DESIGNED_SET):
            kept = rig.w.stages.kept[rig.w.length]
            centre, shape = kept.path.y, rig.w.proof.shape
            errors = on_boundary(shape, random.normal(size=(256, 4)))
            inputs = centre[4:] + errors @ kept.tube.gain
            after, values = true_steps(rig.problem, centre[:4] + errors, inputs)
            assert within_limits(rig.problem, values)
            assert levels(after - centre[:4], shape).max() <= 1
            sizes.append(shape[0, 0] ** 0.5)
    assert sizes[-1] < 0.8 * sizes[0]
    assert len(sizes) < 13
