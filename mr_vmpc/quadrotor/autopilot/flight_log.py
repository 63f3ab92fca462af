"""A flight's throttle and acceleration, from a PX4 ULog, an ArduPilot DataFlash log or a CSV."""

import contextlib
import os
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import median_filter

from mr_vmpc.errors import ConfigError
from mr_vmpc.files.table import read_columns
from mr_vmpc.quadrotor.autopilot.calibration import Flight, Signal

ULOG_MAGIC = b"ULog\x01\x12\x35"
_DATAFLASH_MAGIC = b"\xa3\x95"
_COLUMNS = {
    "time": ("t", "time_s", "time (s)"),
    "throttle": ("thrust",),
    "accel_z": ("acc_z", "az", "acceleration_z"),
    "landed": (),
}

# Topic, field and scale, from the newest release to the oldest.
_PX4_ACCELERATION = [("sensor_combined", "accelerometer_m_s2[2]", 1.0)]
_PX4_LANDED = [("vehicle_land_detected", "landed", 1.0)]
_PX4_SCALED = [
    ("vehicle_thrust_setpoint", "xyz[2]", -1.0),
    ("actuator_controls_0", "control[3]", 1.0),
]
_PX4_UNSCALED = [
    ("vehicle_rates_setpoint", "thrust_body[2]", -1.0),
    ("vehicle_rates_setpoint", "thrust", 1.0),
]

# Whether each of ArduPilot's events leaves the vehicle landed.
_ARMED, _DISARMED, _LAND_COMPLETE, _NOT_LANDED = 10, 11, 18, 28
_EVENTS = {_ARMED: True, _DISARMED: True, _LAND_COMPLETE: True, _NOT_LANDED: False}


def read_flight(path: str | Path) -> Flight:
    """The kind of file is told by its first bytes."""
    try:
        with open(path, "rb") as stream:
            start = stream.read(len(ULOG_MAGIC))
    except OSError as error:
        raise ConfigError(f"{path} cannot be read ({error.strerror}); check the path") from None
    if start == ULOG_MAGIC:
        return _read_ulog(path)
    if start.startswith(_DATAFLASH_MAGIC):
        return _read_dataflash(path)
    if Path(path).suffix.lower() in (".ulg", ".bin", ".tlog"):
        raise ConfigError(
            f"{path} begins as neither a ULog nor a DataFlash log; "
            "download the log from the autopilot's own storage"
        )
    return _read_csv(path)


def _read_csv(path: str | Path) -> Flight:
    """Each column is a signal of its own, with a sample wherever its cell is filled."""
    table = read_columns(path, _COLUMNS, optional=("landed",))
    for name, values in table.items():
        if name != "landed" and np.isnan(values).all():
            raise ConfigError(f"{path}: the column {name} is empty; check the export")
    time, marks = table["time"], table.get("landed", np.nan * table["time"])
    landed = None
    if np.isfinite(time + marks).any():
        if not (marks == 0).any():  # only the rows on the ground are marked
            marks = np.nan_to_num(marks)
        rows = np.flatnonzero(np.isfinite(time + marks))
        rows = rows[np.argsort(time[rows], kind="stable")]
        landed = Signal(time[rows], marks[rows])
    return Flight(Signal(time, table["throttle"]), Signal(time, table["accel_z"]), landed)


@contextlib.contextmanager
def _parsing(path: str | Path, kind: str, extra: str) -> Iterator[None]:
    """Both libraries print their warnings, pymavlink one for each bad byte, and from C too."""
    standard_error = os.dup(2)
    try:
        with (
            open(os.devnull, "w") as nowhere,
            contextlib.redirect_stdout(nowhere),
            contextlib.redirect_stderr(nowhere),
        ):
            os.dup2(nowhere.fileno(), 2)
            yield
    except ImportError:
        raise ConfigError(f"{path} is {kind}: pip install 'mr_vmpc[{extra}]' to read it") from None
    except Exception as error:  # What a damaged file raises differs between their versions.
        raise ConfigError(f"{path} is damaged ({error}); download the log again") from None
    finally:
        os.dup2(standard_error, 2)
        os.close(standard_error)


def in_order(time: Any, values: Any) -> Signal:
    """Without the records whose stamps were damaged, which no user could cut from a binary log."""
    time, values = np.asarray(time, dtype=float), np.asarray(values, dtype=float)
    sound = np.abs(time - median_filter(time, 5, mode="mirror")) < 5.0
    time, values = time[sound], values[sound]
    onward = time >= np.maximum.accumulate(time)
    return Signal(time[onward], values[onward])


def ulog_topics(path: str | Path, names: list[str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields of the first instance of each of these topics that it has, and its parameters."""
    with _parsing(path, "a ULog", "ulog"), open(path, "rb") as stream:
        from pyulog import ULog

        log = ULog(stream, names)
    topics = {data.name: data.data for data in log.data_list if data.multi_id == 0}
    return topics, log.initial_parameters


def _read_ulog(path: str | Path) -> Flight:
    sources = _PX4_ACCELERATION + _PX4_LANDED + _PX4_SCALED + _PX4_UNSCALED
    topics, parameters = ulog_topics(path, [topic for topic, _, _ in sources])

    def first(sources: list[tuple[str, str, float]]) -> Signal | None:
        for topic, field, scale in sources:
            if {"timestamp", field} <= topics.get(topic, {}).keys():
                with np.errstate(invalid="ignore"):
                    values = scale * topics[topic][field].astype(float)
                return Signal(topics[topic]["timestamp"] / 1e6, values)
        return None

    def needed(sources: list[tuple[str, str, float]]) -> Signal:
        if (signal := first(sources)) is None:
            raise ConfigError(
                f"{path} has no {sources[0][0]}.{sources[0][1]}; log a flight with the default "
                "set of topics in SDLOG_PROFILE"
            )
        return in_order(*signal)

    # PX4 scales for the battery after the rates setpoint, which is where our throttle enters.
    scaling = parameters.get("MC_BAT_SCALE_EN")
    throttle = needed(_PX4_UNSCALED if scaling else _PX4_SCALED + _PX4_UNSCALED)
    return Flight(throttle, needed(_PX4_ACCELERATION), first(_PX4_LANDED))


def _read_dataflash(path: str | Path) -> Flight:
    samples: dict[str, list[tuple[float, float]]] = defaultdict(list)
    with _parsing(path, "an ArduPilot log", "mavlink"):
        for time, name, value in _dataflash_samples(path):
            samples[name].append((time, float(value)))
    for name, bit in (("CTUN", "Control Tuning"), ("IMU", "IMU")):
        if not samples[name]:
            raise ConfigError(
                f"{path} has no {name} messages of ArduCopter's; log a multicopter's flight "
                f"with {bit} set in LOG_BITMASK"
            )
    landed = None
    if events := samples["EV"]:
        # A log may begin in the air.
        marks = [(-np.inf, events[0][1] != _LAND_COMPLETE)]
        marks += [(time, _EVENTS[int(event)]) for time, event in events]
        landed = Signal(*np.array(marks, dtype=float).T)
    throttle, acceleration = (in_order(*np.array(samples[name]).T) for name in ("CTUN", "IMU"))
    return Flight(throttle, acceleration, landed)


def _dataflash_samples(path: str | Path) -> Iterator[tuple[float, str, Any]]:
    """The time, message name and value of each throttle, acceleration and event that we use."""
    from pymavlink.DFReader import DFReader_binary

    time = 0.0
    with contextlib.closing(DFReader_binary(str(path))) as log:
        while (message := log.recv_match(type=["CTUN", "IMU", "EV"])) is not None:
            name, fields = message.get_type(), message.to_dict()
            # Up to Copter 3.3, stamps are in milliseconds, events have none, and throttle runs
            # to 1000.
            if "TimeUS" in fields or "TimeMS" in fields:
                time = fields["TimeUS"] / 1e6 if "TimeUS" in fields else fields["TimeMS"] / 1e3
            if name == "IMU" and fields.get("I", 0) == 0:
                yield time, name, fields["AccZ"]
            elif name == "EV" and fields["Id"] in _EVENTS:
                yield time, name, fields["Id"]
            # A plane's CTUN has these names too, for its forward throttle, but no angle boost.
            elif name == "CTUN" and "ABst" in fields:
                yield time, name, fields["ThO"]
            elif name == "CTUN" and "AngBst" in fields:
                yield time, name, fields["ThrOut"] / 1e3
