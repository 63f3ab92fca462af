"""`mr-vmpc design`: its advice against modes known in closed form, and its figures put to use."""

import json
import re
from dataclasses import replace

import numpy as np
import pytest
from support import ROOT

from mr_vmpc import DesignError
from mr_vmpc.cli import main
from mr_vmpc.control.advice import advise, fit
from mr_vmpc.control.core import Core
from mr_vmpc.control.guarantee import guarantee
from mr_vmpc.model.integrator import step
from mr_vmpc.problem import pose
from mr_vmpc.settings import load
from mr_vmpc.sim.loop import checked_problem, simulate
from mr_vmpc.systems.fpu import STIFF_FREQUENCY, fpu

EXAMPLES = ROOT / "examples"


def test_the_stiff_spring_is_found_without_being_declared():
    undeclared = replace(fpu, fast_coordinates=[], fast_inputs=[])
    advice = advise(pose(load("fpu", micro_dt=0.1, micro_steps=1), undeclared))
    assert [m.eigenvalue for m in advice.modes if not m.closed_loop] == [
        pytest.approx(1j * STIFF_FREQUENCY)
    ]
    system, grid = advice.grid.system, advice.grid
    assert (system.fast_coordinates, system.fast_inputs) == (("stretch",), ("stretch_force",))
    assert (grid.micro_dt, grid.micro_steps) == (0.01, 10)


def test_a_system_with_one_time_scale_is_left_single_rate():
    advice = advise(checked_problem(load(EXAMPLES / "cart_pole.yaml")))
    assert (advice.grid.micro_steps, advice.grid.system.fast_coordinates) == (1, ())
    falling = max(mode.eigenvalue.real for mode in advice.modes)
    assert falling == pytest.approx(np.sqrt(9.81 * 1.2 / 0.5), rel=0.01)


@pytest.mark.parametrize("name", ["flexible_arm", "spacecraft"])
def test_the_flexible_parts_are_advised_fast(name):
    problem = checked_problem(load(EXAMPLES / f"{name}.yaml"))
    advised, written = advise(problem).grid.system, problem.system
    assert set(written.fast_coordinates) <= set(advised.fast_coordinates)
    assert written.coordinates[0] not in advised.fast_coordinates
    assert advised.fast_inputs == written.fast_inputs


def test_the_fit_is_the_midpoint_rule_s_lag():
    angle = STIFF_FREQUENCY * 0.01
    found = fit(checked_problem(load("fpu")))
    assert found.error == pytest.approx(5 * (angle - 2 * np.arctan(angle / 2)), rel=0.05)
    assert found.good
    assert not fit(checked_problem(load("fpu", micro_dt=0.04))).good


def test_the_nonlinear_model_contracts_as_stated_near_the_target():
    controller = Core.from_yaml("paper_quad")
    terminal, found = controller.terminal, guarantee(controller)
    to_state = np.linalg.inv(np.linalg.cholesky(terminal.V).T)
    grid, size = controller.problem.grid, 1e-6
    images = [step(grid, x, terminal.K @ x)[-1] / size for x in size * to_state.T]
    stretch = np.linalg.norm(np.linalg.solve(to_state, np.transpose(images)), 2)
    assert found.contraction == pytest.approx(stretch, abs=1e-5)
    assert (np.linalg.norm(to_state, axis=1) <= found.extent[:6] * (1 + 1e-9)).all()


def test_the_largest_disturbance_printed_works_and_twice_as_much_does_not(capsys):
    assert main(["design", "quad"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert all(words in printed for words in ("discrete model", "uncertified", "no tube"))
    largest = np.array(json.loads(re.search(r"would work[^[]*(\[.*?\])", printed)[1]))
    # The bound is promised for a start at rest on the target, not for every start.
    changes = [f"--set=disturbance_bound={largest.tolist()}", "--set=initial_state=[0,0,0,0,0,0]"]
    assert main(["design", "quad", *changes]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "force is within disturbance_bound" in printed
    assert "The first plan is certified" in printed
    with pytest.raises(DesignError, match="too large"):
        Core.from_yaml("quad", disturbance_bound=(2 * largest).tolist())


def test_the_stand_off_that_is_printed_is_where_a_run_comes_to_rest(capsys):
    assert main(["design", "quad_robust"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    off, left = map(
        float, re.search(r"y: plans stand (\S+) m off, .*?up to (\S+)", printed).groups()
    )
    assert off + left == pytest.approx(3.0, abs=0.01)
    run = simulate(Core.from_yaml("quad_robust", initial_state=[2.0, 0, 0, 0, 0, 0]))
    # A plan starts narrower than it ends, so its first node may stand a little nearer.
    assert 0.85 * off <= 3.0 - run.states[-1, 0] <= 1.5 * off


def test_nominal_is_promised_nothing(capsys):
    assert main(["design", "quad", "--set", "algorithm=nominal"]) == 0
    printed = capsys.readouterr().out
    assert "Nothing" in printed
    assert "Terminal set" not in printed


def test_a_start_that_cannot_be_certified_fails_the_command(capsys):
    assert main(["design", "paper_quad", "--set", "horizon=2"]) == 1
    assert "The first plan is uncertified. Lengthen the horizon" in capsys.readouterr().out


def test_advice_is_given_even_when_the_design_fails(capsys):
    assert main(["design", "paper_quad", "--set", "terminal_box=[9,9,9,9,9,9,99,99]"]) == 2
    printed = capsys.readouterr()
    assert "micro_steps:" in printed.out
    assert "terminal_box" in printed.err
