"""`mr-vmpc calibrate`, on made-up flights with known curves and on a RotorPy flight."""

import sys

import numpy as np
import pytest
import yaml
from support.flight_logs import as_csv, as_dataflash, as_ulog, flight

from mr_vmpc.cli import main
from mr_vmpc.settings import resolve


@pytest.fixture
def run(tmp_path, capfd):
    def run(data, name="log"):
        (tmp_path / name).write_bytes(data)
        status = main(["calibrate", str(tmp_path / name)])
        return status, *capfd.readouterr()

    return run


def assert_fits(result, hover=0.45, curve=0.6):
    status, output, errors = result
    assert status == 0, errors
    settings = resolve(yaml.safe_load(output))
    assert settings["hover_throttle"] == pytest.approx(hover, abs=0.004)
    assert settings["thrust_curve"] == pytest.approx(curve, abs=0.06)


def assert_hover_alone(result, hover=0.45, doubted=False):
    status, output, errors = result
    assert (status, errors) == (0, "")
    assert yaml.safe_load(output) == {"hover_throttle": pytest.approx(hover, rel=0.015)}
    assert "thrust_curve was not fitted" in output
    assert ("Check that it was in the air" in output) == doubted


def assert_refused(result, cause):
    status, output, errors = result
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert cause in errors and "log" in errors


@pytest.mark.parametrize("hover, curve", [(0.45, 0.6), (0.25, 0.0), (0.7, 1.0)])
def test_known_curves(run, hover, curve):
    assert_fits(run(as_csv(flight(hover, curve))), hover, curve)


@pytest.mark.parametrize("columns, ground", [(3, 10), (4, 100)])
def test_time_on_the_ground_is_left_out(run, columns, ground):
    assert_fits(run(as_csv(flight(ground=ground), columns)))


def test_a_spreadsheets_file_with_z_down_and_holes(run):
    rows = np.delete(flight() * [1, 1, -1, 1], np.s_[1000:1300], axis=0)
    rows[::37, 2] = np.nan
    text = as_csv(rows).decode().replace(",", ";").replace(".", ",").replace("nan", "")
    assert_fits(run(("Flight 3\r\n" + text.upper().replace("\n", "\r\n")).encode("utf-16")))


@pytest.mark.parametrize(
    "hover, curve, swing, noise",
    [(0.45, 0.6, 0.03, 1.0), (0.45, 0.6, 0.0, 0.0), (0.2, 0.0, 0.15, 2.0), (0.7, 1.0, 0.05, 3.0)],
)
def test_steady_flight_gives_the_hover_throttle_alone(run, hover, curve, swing, noise):
    rows = flight(hover, curve, swing, noise, ground=60, seconds=20)
    assert_hover_alone(run(as_csv(rows, 4)), hover)


def test_a_long_idle_that_is_not_marked_is_not_taken_for_a_hover(run):
    rows = flight(swing=0.05, noise=0.3, ground=100, seconds=20)
    rows[rows[:, 3] > 0, 1] = 0.15
    assert_hover_alone(run(as_csv(rows)))


def test_a_fast_climb_that_is_not_marked_is_not_taken_for_a_hover(run):
    rows = flight(swing=0.1, noise=0.3, seconds=60)
    rows[1000:2000, 1] *= 1.6  # the drag takes up the rest
    assert_hover_alone(run(as_csv(rows)))


def test_a_log_that_could_be_from_the_ground_says_so(run):
    assert_hover_alone(run(as_csv(flight(swing=0.0))), doubted=True)


def test_a_touchdown_before_the_autopilot_notices(run):
    rows = flight(swing=0.005, noise=0.2)
    rows[-200:, 1] = np.linspace(0.45, 0.1, 200)
    assert_hover_alone(run(as_csv(rows, 4)))


def sparse(rows, *intervals):
    """Each column in rows of its own, at this many hundredths of a second, and the rest empty."""
    parts = []
    for column, every in enumerate(intervals, 1):
        parts.append(np.full_like(rows[column::every], np.nan))
        parts[-1][:, [0, column]] = rows[column::every, [0, column]]
    merged = np.vstack(parts)
    return as_csv(merged[np.argsort(merged[:, 0])], 4).replace(b"nan", b"")


@pytest.mark.parametrize("intervals", [(10, 2, 100), (1, 4, 500)])
def test_columns_at_different_rates(run, intervals):
    assert_fits(run(sparse(flight(noise=0.3, ground=100), *intervals)))


def test_slow_telemetry_gives_the_hover_throttle_alone(run):
    result = run(sparse(flight(swing=0.1, noise=0.1, ground=40), 50, 25, 100))
    assert_hover_alone(result)
    assert "only 2 samples a second" in result[1]


def test_only_the_rows_on_the_ground_are_marked(run):
    assert_fits(run((as_csv(flight(ground=100), 4) + b"\n").replace(b",0.00000\n", b",\n")))


@pytest.mark.parametrize("firmware", ["copter", "copter3.3"])
def test_a_dataflash_log(run, firmware):
    pytest.importorskip("pymavlink")
    assert_fits(run(as_dataflash(flight(noise=0.3, ground=100), firmware)))


def test_a_dataflash_log_that_begins_in_the_air(run):
    pytest.importorskip("pymavlink")
    rows = flight(swing=0.0, seconds=100)
    rows[2000:, 1:] = 0.4, 9.81, 1
    assert_hover_alone(run(as_dataflash(rows)))


def test_a_dataflash_log_with_a_lost_block_and_cut_short(run):
    pytest.importorskip("pymavlink")
    data = as_dataflash(flight(noise=0.3))
    stamp = data.index(b"\xa3\x95\x00", 30_000) + 3
    data = data[:stamp] + b"\x7f" * 8 + data[stamp + 8 :]
    result = run(data[:20_000] + bytes(2000) + data[22_000:-7])
    assert_fits(result)
    assert not result[2]


def test_dataflash_logs_that_cannot_serve(run, monkeypatch):
    pytest.importorskip("pymavlink")
    assert_refused(run(as_dataflash(flight(), "plane")), "multicopter")
    assert_refused(run(as_dataflash(flight())[:100]), "LOG_BITMASK")
    assert_refused(run(bytes(range(256)), "log.tlog"), "autopilot's own storage")
    monkeypatch.setitem(sys.modules, "pymavlink.DFReader", None)
    assert_refused(run(as_dataflash(flight())), "mr_vmpc[mavlink]")


def test_a_rotorpy_flight(run):
    pytest.importorskip("rotorpy")
    from support.autopilots.firmware import HOVER_THROTTLE, Px4

    vehicle, rows = Px4(), []
    vehicle.armed = True
    while (time := vehicle.time) < 12:
        vehicle.stick = np.array([1, 0, 1.5 * np.sin(2.5 * time) - 1]) * (time > 1)
        before = vehicle.velocity
        vehicle.step(0.02)
        force = (vehicle.velocity - before) / 0.02 - [0, 0, 9.81]
        rows.append([time, vehicle.throttle, vehicle.attitude.inv().apply(force)[2]])
    assert_fits(run(as_csv(rows)), HOVER_THROTTLE, 1.0)


@pytest.mark.parametrize("battery_scaling, old", [(0, False), (1, False), (0, True)])
def test_a_ulog(run, battery_scaling, old):
    pytest.importorskip("pyulog")
    assert_fits(run(as_ulog(flight(ground=60), battery_scaling, old=old)))


def test_a_ulog_cut_short_by_a_power_loss(run):
    pytest.importorskip("pyulog")
    assert_fits(run(as_ulog(flight())[:-1001]))


def test_ulogs_that_cannot_serve(run, monkeypatch):
    pytest.importorskip("pyulog")
    assert_refused(run(as_ulog(flight(), topics=2)), "no vehicle_thrust_setpoint")
    assert_refused(run(as_ulog(flight())[:10]), "damaged")
    monkeypatch.setitem(sys.modules, "pyulog", None)
    assert_refused(run(as_ulog(flight())), "pip install")


def on_the_bench():
    """The propellers are off."""
    rows = flight(swing=0.1)
    rows[:, 2] = flight(swing=0.0, noise=0.3)[:, 2]
    return rows


def unrelated():
    rows = flight()
    rows[:, 2] = 9.81 + 2 * np.sin(0.77 * rows[:, 0])
    return rows


@pytest.mark.parametrize(
    "rows, cause",
    [
        (on_the_bench(), "does not follow"),
        (flight(swing=0.0, noise=0.0) * [1, 1, 1.3, 1], "of steady flight"),
        (flight(swing=0.0, ground=100, seconds=1), "column `landed`"),
        (flight(seconds=3), "under 5 s"),
        (flight()[:1], "no samples"),
        (flight() * [1, 1, np.nan, 1], "accel_z is empty"),
        (flight()[:3], "under 5 s"),
        (flight()[::-1], "time goes back"),
        (flight() * [1000, 1, 1, 1], "time in seconds"),
        (flight() * [1, 100, 1, 1], "scale it"),
        (flight() * [1, 1, 1 / 9.81, 1], "m/s^2"),
        (flight() - [0, 0, 9.81, 0], "gravity left in"),
        (np.vstack([flight(), [1e12, 0.5, 9.8, 0]]), "one flight"),
        (unrelated(), "does not follow"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_log_that_cannot_tell_is_refused(run, rows, cause):
    assert_refused(run(as_csv(rows)), cause)
