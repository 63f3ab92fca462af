"""The throttle and the acceleration of a flight, from a CSV file or a PX4 ULog."""

import contextlib
import io
from pathlib import Path
from typing import Any

import numpy as np

from mr_vmpc.arrays import Array
from mr_vmpc.errors import ConfigError
from mr_vmpc.files.table import read_columns
from mr_vmpc.quadrotor.autopilot.calibration import MAX_GAP, Flight

_ULOG_MAGIC = b"ULog\x01\x12\x35"
_COLUMNS = {
    "time": ("t", "time_s", "time (s)"),
    "throttle": ("thrust",),
    "accel_z": ("acc_z", "az", "acceleration_z"),
    "landed": (),
}


def read_flight(path: str | Path) -> Flight:
    """The kind of file is told by its first bytes."""
    try:
        with open(path, "rb") as stream:
            is_ulog = stream.read(len(_ULOG_MAGIC)) == _ULOG_MAGIC
    except OSError as error:
        raise ConfigError(f"{path} cannot be read ({error.strerror}); check the path") from None
    if is_ulog:
        return _read_ulog(path)
    table = read_columns(path, _COLUMNS, optional=("landed",))
    for name, values in table.items():
        if name != "landed" and np.isnan(values).all():
            raise ConfigError(f"{path}: the column {name} is empty; check the export")
    landed = table.get("landed", np.zeros_like(table["time"]))
    return Flight(table["time"], table["throttle"], table["accel_z"], landed > 0)


def _read_ulog(path: str | Path) -> Flight:
    try:
        from pyulog import ULog
    except ImportError:
        raise ConfigError(f"{path} is a ULog: pip install 'mr_vmpc[ulog]' to read it") from None
    topics = [
        "sensor_combined",
        "vehicle_land_detected",
        "vehicle_rates_setpoint",
        "vehicle_thrust_setpoint",
    ]
    try:
        # pyulog prints its warnings, and our standard output is YAML.
        with open(path, "rb") as stream, contextlib.redirect_stdout(io.StringIO()):
            log = ULog(stream, topics)
    except Exception as error:  # What a damaged file raises differs between pyulog's versions.
        raise ConfigError(f"{path} is damaged ({error}); download the log again") from None
    time, acceleration = _series(path, log, "sensor_combined", "accelerometer_m_s2[2]")
    # PX4 scales for the battery after the rates setpoint, which is where our throttle enters.
    if log.initial_parameters.get("MC_BAT_SCALE_EN"):
        sent, thrust = _series(path, log, "vehicle_rates_setpoint", "thrust_body[2]")
    else:
        sent, thrust = _series(path, log, "vehicle_thrust_setpoint", "xyz[2]")
    last = np.searchsorted(sent, time, side="right") - 1
    known = (last >= 0) & (time - sent[last] <= MAX_GAP)
    throttle = np.where(known, -np.interp(time, sent, thrust), np.nan)
    changed, landed = _series(path, log, "vehicle_land_detected", "landed")
    current = np.maximum(np.searchsorted(changed, time, side="right") - 1, 0)
    return Flight(time, throttle, acceleration, landed[current] > 0)


def _series(path: str | Path, log: Any, topic: str, field: str) -> tuple[Array, Array]:
    """Seconds and values."""
    try:
        data = log.get_dataset(topic).data
        return data["timestamp"] / 1e6, data[field].astype(float)
    except (IndexError, KeyError):
        raise ConfigError(
            f"{path} has no {topic}.{field}; log a flight with PX4 1.14 or later, "
            "with the default set of topics in SDLOG_PROFILE"
        ) from None
