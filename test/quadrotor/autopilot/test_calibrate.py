"""`mr-vmpc calibrate`, on made-up flights with known curves and on a RotorPy flight."""

import struct
import sys

import numpy as np
import pytest
import yaml

from mr_vmpc.cli import main
from mr_vmpc.settings import resolve


def flight(hover=0.45, curve=0.6, swing=0.35, noise=1.0, ground=0.0, seconds=30):
    """Rows of time, throttle, acceleration and landed, at 100 Hz with a motor lag of 60 ms."""
    time = np.arange(0, ground + seconds, 0.01)
    throttle = hover * (1 + swing * (0.7 * np.sin(2.1 * time) + 0.3 * np.sin(5.3 * time)))
    landed = time < ground
    throttle[landed] = np.linspace(0.1, 0.9 * hover, landed.sum())
    motor = throttle.copy()
    for k in range(1, len(time)):
        motor[k] = motor[k - 1] + (throttle[k] - motor[k - 1]) * 0.01 / 0.07
    thrust = np.poly1d([curve, 1 - curve, 0])
    reading = np.where(landed, 9.81, 9.81 * thrust(motor) / thrust(hover))
    reading += noise * np.random.default_rng(1).normal(size=len(time))
    return np.column_stack([time, throttle, reading, landed])


def as_csv(rows, columns=3):
    lines = [",".join(["time", "throttle", "accel_z", "landed"][:columns])]
    return "\n".join(lines + [",".join(f"{x:.5f}" for x in row[:columns]) for row in rows]).encode()


def as_ulog(rows, battery_scaling=0, topics=4):
    """The ULog format as PX4 documents it: a header, definitions, subscriptions, then data."""

    def record(kind, payload):
        return struct.pack("<HB", len(payload), ord(kind)) + payload

    formats = [
        ("sensor_combined", "float[3] accelerometer_m_s2"),
        ("vehicle_land_detected", "bool landed"),
        ("vehicle_rates_setpoint", "float[3] thrust_body"),
        ("vehicle_thrust_setpoint", "float[3] xyz"),
    ][:topics]
    key = b"int32_t MC_BAT_SCALE_EN"
    parts = [b"ULog\x01\x12\x35\x01", bytes(8), record("B", bytes(40))]
    parts += [record("F", f"{name}:uint64_t timestamp;{rest};".encode()) for name, rest in formats]
    parts += [record("P", bytes([len(key)]) + key + struct.pack("<i", battery_scaling))]
    parts += [record("A", struct.pack("<BH", 0, i) + f[0].encode()) for i, f in enumerate(formats)]
    for k, (time, throttle, reading, landed) in enumerate(rows):
        scaled = throttle * (1.1 if battery_scaling else 1)
        samples = [(1, "3f", 0, 0, -reading), (50, "?", landed)]
        samples += [(2, "3f", 0, 0, -throttle), (2, "3f", 0, 0, -scaled)]
        for i, (every, layout, *values) in enumerate(samples[:topics]):
            if k % every == 0:
                stamp = round((time + 100) * 1e6)
                parts.append(record("D", struct.pack(f"<HQ{layout}", i, stamp, *values)))
    return b"".join(parts)


@pytest.fixture
def run(tmp_path, capsys):
    def run(data):
        (tmp_path / "log").write_bytes(data)
        status = main(["calibrate", str(tmp_path / "log")])
        return status, *capsys.readouterr()

    return run


def assert_fits(result, hover=0.45, curve=0.6):
    status, output, errors = result
    assert status == 0, errors
    settings = resolve(yaml.safe_load(output))
    assert settings["hover_throttle"] == pytest.approx(hover, abs=0.004)
    assert settings["thrust_curve"] == pytest.approx(curve, abs=0.06)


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


@pytest.mark.parametrize("battery_scaling", [0, 1])
def test_a_ulog(run, battery_scaling):
    pytest.importorskip("pyulog")
    assert_fits(run(as_ulog(flight(ground=60), battery_scaling)))


def test_a_ulog_cut_short_by_a_power_loss(run):
    pytest.importorskip("pyulog")
    assert_fits(run(as_ulog(flight())[:-1001]))


def test_ulogs_that_cannot_serve(run, monkeypatch):
    pytest.importorskip("pyulog")
    assert_refused(run(as_ulog(flight(), topics=3)), "no vehicle_thrust_setpoint")
    assert_refused(run(as_ulog(flight())[:10]), "damaged")
    monkeypatch.setitem(sys.modules, "pyulog", None)
    assert_refused(run(as_ulog(flight())), "pip install")


def unrelated():
    rows = flight()
    rows[:, 2] = 9.81 + 2 * np.sin(0.77 * rows[:, 0])
    return rows


@pytest.mark.parametrize(
    "rows, cause",
    [
        (flight(swing=0.03), "too little excitation"),
        (flight(swing=0.0, noise=0.0), "too little excitation"),
        (flight(hover=0.2, swing=0.15, noise=2.0, seconds=8), "too little excitation"),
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
