"""What the pictures of a run show: its path in space, its units, and its limits by name."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

from mr_vmpc import ConfigError, System
from mr_vmpc.problem import pose
from mr_vmpc.settings import load, resolve
from mr_vmpc.sim.logs import read_run, write_run
from mr_vmpc.sim.loop import checked_problem
from mr_vmpc.sim.plot import sections
from mr_vmpc.sim.report import report_page
from mr_vmpc.sim.run import Forecast, Run, Setup
from mr_vmpc.sim.space import Space
from mr_vmpc.sim.summary import figures, summarise

TIMES = np.linspace(0, 1, 21)


def point_mass(coordinates, **more):
    return System(
        lambda q, v: 0.5 * v @ v,
        lambda q, v, u: u,
        coordinates=coordinates,
        inputs=[f"push_{name}" for name in coordinates],
        **more,
    )


def along_a_line(system, speeds, **parameters):
    """A run from the origin at constant speeds."""
    given = {"micro_dt": 0.05, "micro_steps": 1, "horizon": 5, **parameters}
    problem = pose(resolve(given).with_defaults(system.defaults), system)
    states = np.hstack([np.outer(TIMES, speeds), np.tile(speeds, (len(TIMES), 1))])
    return Run.of(problem, TIMES, states, 0.0)


def words_of(run):
    return re.findall("<text[^>]*>([^<]*)", report_page(run, summarise(run)))


@pytest.fixture(scope="module")
def named():
    units = {"x": "m", "turn": "rad", "push_x": "m/s^2", "fence": "m"}
    system = point_mass(["x", "turn"], units=units, defaults={"constraint_names": ["fence"] * 2})
    rows = {"constraint_state": [1, 0.5, 0, 0, 1, -0.5, 0, 0], "constraint_max": [2, 2]}
    return along_a_line(system, [1.0, 1.0], **rows)


@pytest.fixture(scope="module")
def flight():
    """Its coordinates are out of order, and its plan has a tube of 0.1, 0.2 and 0.3 in x, y, z."""
    limits = {"state_max": [2.5, np.inf, 500.0, *[np.inf] * 3]}
    run = along_a_line(point_mass(["z", "x", "y"]), [2.0, 3.0, 0.0], **limits)
    tube = np.tile([0.3, 0.1, 0.2, 9, 9, 9], (3, 1))
    return replace(run, forecasts=[Forecast(TIMES[::10], run.states[::10], tube)])


def drawn(run, number):
    space, axes = Space(run), Figure().add_subplot()
    space.draw(space.cameras[number], axes)
    return axes


def test_units_and_names_reach_the_page_and_the_figures_through_the_files(named, tmp_path):
    write_run(named, summarise(named), tmp_path)
    run = read_run(tmp_path)
    words = words_of(run)
    assert {"x (m)", "d/dt turn (rad/s)", "push_x (m/s²)", "push_turn"} <= set(words)
    assert words.count("fence (m)") == 1 and "path" not in words
    lines = figures(summarise(run))
    assert lines["worst margin"].startswith("0.5 m inside the limit on fence")
    assert lines["final error"] == "x 1 m, turn 1 rad"


@pytest.mark.parametrize(
    ("given", "name"), [({}, "x + 0.5 turn"), ({"constraint_names": ["left", "right"]}, "left")]
)
def test_a_run_stored_without_names_has_those_given_or_formulas(named, tmp_path, given, name):
    write_run(named, summarise(named), tmp_path)
    saved = json.loads((tmp_path / "summary.json").read_text())
    del saved["setup"]["constraint_names"], saved["setup"]["units"]
    saved["setup"]["parameters"] |= given
    (tmp_path / "summary.json").write_text(json.dumps(saved))
    assert summarise(read_run(tmp_path))["worst_limit"] == name


def test_first_order_states_have_a_panel_unless_the_run_lacks_them():
    system = System(
        lambda q, v: 0.5 * v @ v,
        lambda q, v, u, z: z,
        coordinates=["angle"],
        inputs=["volts"],
        first_order=["current"],
        first_order_rates=lambda q, v, u, z: u - z,
        units={"current": "A", "volts": "V"},
    )
    run = along_a_line(system, [1.0])
    assert {"current (A)", "volts (V)"} & set(words_of(run)) == {"volts (V)"}
    axes = Figure().add_subplot()
    sections(replace(run, first_order=TIMES[:, None] ** 2))["States"][2](axes)
    assert axes.get_title("left") + axes.get_title() == "current (A)"
    assert axes.lines[0].get_ydata() == pytest.approx(TIMES**2)


@pytest.mark.parametrize(
    ("config", "changes"),
    [("quad", {}), ("quadrotor", {}), ("quadrotor", {"rate_loop_gains": [20, 20, 8]})],
)
def test_every_row_of_a_bundled_vehicle_has_a_unit(config, changes):
    setup = Setup.of(checked_problem(load(config, **changes)))
    assert all(setup.row_units), setup.row_labels


def test_a_row_with_no_name_goes_by_its_formula():
    rows = {"constraint_state": [-1, 0.25], "constraint_input": [-2], "constraint_max": [9]}
    run = along_a_line(point_mass(["a"]), [1.0], **rows)
    assert "- a + 0.25 d/dt a - 2 push_a" in words_of(run)


@pytest.mark.parametrize(
    ("units", "words"),
    [(["m"], "texts by name"), ({"x": 1}, "texts by name"), ({"X": "m"}, "names 'X'; choose from")],
)
def test_bad_units_are_refused(units, words):
    with pytest.raises(ConfigError, match=words):
        point_mass(["x"], units=units)


def test_the_side_view_has_the_path_the_near_limit_and_the_swept_tube(flight):
    assert {"path", "from above", "from the side"} <= set(words_of(flight))
    axes = drawn(flight, 2)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x", "z")
    lines = [line.get_xydata() for line in axes.lines]
    assert any(np.array_equal(line, flight.states[:, [1, 0]]) for line in lines)
    assert [line.get_ydata()[0] for line in axes.lines if line.get_linestyle() == "--"] == [2.5]
    (tube,) = (patch.get_path() for patch in axes.patches)
    assert tube.get_extents().extents == pytest.approx([-0.1, -0.3, 3.1, 2.3])
    # Between two nodes, at x = 0.75, it reaches 0.3 + 0.1 * 2 / 3 above the path.
    assert tube.contains_points([[0.75, 0.86], [0.75, 0.87]]).tolist() == [True, False]


def test_a_far_limit_does_not_shrink_the_path(flight):
    assert drawn(flight, 1).get_ylim()[1] < 3


def test_a_tube_of_no_width_is_not_drawn(flight):
    thin = [plan._replace(tube=0 * plan.tube) for plan in flight.forecasts]
    assert not drawn(replace(flight, forecasts=thin), 0).patches


@pytest.mark.parametrize("value", [0.0, 1e25, np.nan])
def test_a_run_that_stands_still_or_diverges_is_drawn(flight, value):
    states = np.where(TIMES[:, None] > 0.5, value, 0 * flight.states)
    wild = [Forecast(TIMES, states, np.abs(states))]
    assert "from above" in words_of(replace(flight, states=states, forecasts=wild))
