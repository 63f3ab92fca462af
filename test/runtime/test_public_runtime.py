"""The public runtime and the quadrotor's front, as a user's program holds them."""

import threading
from time import sleep

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.timed_loop import TimedLoop

from mr_vmpc import ConfigError, Controller, Quadrotor, Runtime, Status
from mr_vmpc.control.controller import core_of

HOVER = [0.0] * 6


def test_asking_for_commands_alone_repeats_the_loop_with_two_timers():
    loop, runtime = TimedLoop(), Runtime(Controller.from_yaml("quad"))
    for k, (expected, x) in enumerate(zip(loop.run(1.0), loop.states, strict=True)):
        assert runtime.observe(x, 0.01 * k) is None
        command = runtime.command(0.01 * k)
        assert runtime.command(0.01 * k) is None
        if k:
            np.testing.assert_allclose(command.input, expected.input, atol=1e-8)
    assert runtime.report(1.0).counts["certified"] == 20


def test_no_command_waits_for_a_solve_in_the_background(monkeypatch):
    controller, release = Controller.from_yaml("quad"), threading.Event()
    runtime, step = Runtime(controller, background=True), core_of(controller).step
    runtime.observe(HOVER, 0.0)
    runtime.command(0.0)
    while runtime.report(0.0).plan is None:
        sleep(0.001)
        runtime.command(0.0)
    monkeypatch.setattr(
        core_of(controller), "step", lambda *a, **k: release.wait(60) and step(*a, **k)
    )
    steps = [runtime.command(0.01 * k).step for k in range(1, 20)]
    release.set()
    runtime.close()
    assert steps == list(range(19))


def test_a_solve_that_raises_is_reported_and_the_next_one_flies(monkeypatch):
    controller = Controller.from_yaml("quad")
    runtime = Runtime(controller, instant=True)
    runtime.observe(HOVER, 0.0)
    with monkeypatch.context() as patch:
        patch.setattr(core_of(controller), "step", lambda *a, **k: 1 / 0)
        assert runtime.command(0.0) is None
    assert "ZeroDivisionError" in runtime.report(0.0).error
    assert runtime.command(0.05).status is Status.CERTIFIED


@pytest.mark.parametrize("mode", ["input", "silence"])
def test_stopping_gives_the_failsafe_once_and_only_after_a_command(mode):
    controller = Controller.from_yaml("quad", failsafe_mode=mode, failsafe_input=[-1.0, 0.0])
    runtime = Runtime(controller, instant=True)
    assert runtime.stop() is None
    runtime.observe(HOVER, 0.0)
    assert runtime.command(0.0)
    parting = runtime.stop()
    assert (parting and parting.input.tolist()) == ([-1.0, 0.0] if mode == "input" else None)
    assert runtime.command(0.01) is None and runtime.stop() is None


def test_bad_input_is_named():
    controller = Controller.from_yaml("quad")
    runtime = Runtime(controller)
    assert "NaN" in runtime.observe([np.nan] * 6, 0.0) and runtime.state(0.0) is None
    with pytest.raises(ConfigError, match="now is nan"):
        runtime.command(np.nan)
    with pytest.raises(ConfigError, match="choose one"):
        Runtime(controller, background=True, instant=True)
    with pytest.raises(ConfigError, match="system: quadrotor"):
        Quadrotor(controller)


def test_a_leaning_quadrotor_is_turned_back_and_has_no_rates_in_failsafe():
    controller = Controller.from_yaml("quadrotor")
    runtime, front = Runtime(controller, instant=True), Quadrotor(controller)
    runtime.set_target(front.coordinates([0, 0, 1], yaw=2.0))
    rolled = np.roll(Rotation.from_euler("ZYX", [2.0, 0.0, 0.3]).as_quat(), 1)
    runtime.observe(front.state([0, 0, 1], rolled, [0, 0, 0], [0, 0, 0]), 0.0)
    out = front.command(runtime.command(0.0))
    assert out.moment[0] < -3 * abs(out.moment[1]) and out.rates[0] < -3 * abs(out.rates[1])
    out = front.command(runtime.command(1.0))
    assert out.rates is None and out.thrust > 0
    with pytest.raises(ConfigError, match="quaternion must be 4"):
        front.state([0, 0, 1], [0, 0, 0], [0, 0, 0], [0, 0, 0])
