"""What the benchmarks measure with, and a short endurance run. No time is asserted."""

import subprocess
import sys
from importlib import import_module
from itertools import count
from pathlib import Path

import numpy as np
import pytest

from mr_vmpc.control.core import Core
from mr_vmpc.sim.loop import simulate
from mr_vmpc.sim.summary import summarise

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


@pytest.fixture
def harness(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return lambda name: import_module(f"harness.{name}")


def test_the_timed_loop_has_the_simulator_s_cost_until_it_is_given_noise(harness):
    loop, controller = harness("loop"), Core.from_yaml("fpu", duration=1.0)
    solvers = {"ours": loop.Ours(controller)}
    record = loop.interleaved(solvers, 2, clock=count().__next__)["ours"]
    assert record.cost == pytest.approx(summarise(simulate(controller))["cost"], rel=1e-6)
    assert np.shape(record.seconds) == (2, 20)
    assert record.load == pytest.approx(20)
    noisy = harness("task").task_for(controller, 0.1, False)
    assert loop.interleaved(solvers, 1, task=noisy)["ours"].cost > 1.1 * record.cost


def test_neither_an_interruption_nor_the_first_call_counts_but_a_slow_step_does(harness):
    seconds = np.ones((3, 50))
    seconds[:, 0], seconds[1, 7], seconds[:, 8:10] = 1000.0, 80.0, 5.0
    assert harness("loop").Record(1, 0.01, seconds.tolist()).figures().tolist() == [1, 5]


def test_a_block_is_replaced_and_the_rest_of_the_page_kept(harness, tmp_path):
    page = tmp_path / "page.md"
    page.write_text("a\n<!-- x -->\nold\n<!-- /x -->\nb\n")
    harness("page").publish("x", "new", True, page)
    assert page.read_text() == "a\n<!-- x -->\nnew\n<!-- /x -->\nb\n"


@pytest.mark.skipif(sys.platform != "linux", reason="resident memory is read from /proc")
def test_memory_does_not_grow_over_a_short_endurance_run():
    command = [sys.executable, BENCHMARKS / "endurance.py", "--steps", "3000"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "2 failsafe" in done.stdout
