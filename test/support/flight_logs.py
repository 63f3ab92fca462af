"""Made-up flights with known thrust curves, and the files that autopilots would log of them."""

import struct

import numpy as np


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


def ulog(formats, samples, battery_scaling=0):
    """The ULog format as PX4 documents it: a header, definitions, subscriptions, then data.

    A format is a topic and its fields. A sample is (topic's number, seconds, layout, *values).
    """

    def record(kind, payload):
        return struct.pack("<HB", len(payload), ord(kind)) + payload

    key = b"int32_t MC_BAT_SCALE_EN"
    parts = [b"ULog\x01\x12\x35\x01", bytes(8), record("B", bytes(40))]
    parts += [record("F", f"{name}:uint64_t timestamp;{rest};".encode()) for name, rest in formats]
    parts += [record("P", bytes([len(key)]) + key + struct.pack("<i", battery_scaling))]
    parts += [record("A", struct.pack("<BH", 0, i) + f[0].encode()) for i, f in enumerate(formats)]
    for i, time, layout, *values in samples:
        parts.append(record("D", struct.pack(f"<HQ{layout}", i, round(time * 1e6), *values)))
    return b"".join(parts)


def as_ulog(rows, battery_scaling=0, topics=4, old=False):
    formats = [
        ("sensor_combined", "float[3] accelerometer_m_s2"),
        ("vehicle_land_detected", "bool landed"),
        ("vehicle_rates_setpoint", "float[3] thrust_body"),
        ("actuator_controls_0", "float[4] control")
        if old
        else ("vehicle_thrust_setpoint", "float[3] xyz"),
    ][:topics]
    logged = []
    for k, (time, throttle, reading, landed) in enumerate(rows):
        scaled = throttle * (1.1 if battery_scaling else 1)
        samples = [(1, "3f", 0, 0, -reading), (50, "?", landed)]
        samples += [(2, "3f", 0, 0, -throttle)]
        samples += [(2, "4f", 0, 0, 0, scaled) if old else (2, "3f", 0, 0, -scaled)]
        for i, (every, layout, *values) in enumerate(samples[:topics]):
            if k % every == 0:
                logged.append((i, time + 100, layout, *values))
    return ulog(formats, logged, battery_scaling)


def as_dataflash(rows, firmware="copter"):
    """ArduPilot's format: an FMT record for each kind of message, then the messages.

    The second IMU is 20% off. `copter3.3` has no stamps on events, and one IMU.
    """
    old = firmware == "copter3.3"
    layouts = {
        "copter": ("Qfff", "TimeUS,ThI,ABst,ThO"),
        "copter3.3": ("Ihhf", "TimeMS,ThrIn,AngBst,ThrOut"),
        "plane": ("Qfff", "TimeUS,NavRoll,Roll,ThO"),
    }
    formats = {
        "CTUN": layouts[firmware],
        "IMU": ("If", "TimeMS,AccZ") if old else ("QBf", "TimeUS,I,AccZ"),
        "EV": ("B", "Id") if old else ("QB", "TimeUS,Id"),
    }

    def record(name, *values):
        head = bytes([0xA3, 0x95, list(formats).index(name)])
        return head + struct.pack(f"<{formats[name][0]}", *values)

    parts = [
        b"\xa3\x95\x80"
        + struct.pack("<BB", number, 3 + struct.calcsize(f"<{layout}"))
        + struct.pack("4s16s64s", name.encode(), layout.encode(), columns.encode())
        for number, (name, (layout, columns)) in enumerate(formats.items())
    ]
    for k, (time, throttle, reading, landed) in enumerate(rows):
        stamp = round((time + 100) * (1e3 if old else 1e6))
        if k and landed != rows[k - 1][3]:
            parts.append(record("EV", *[stamp] * (not old), 18 if landed else 28))
        if k % 10 == 0:
            parts.append(record("CTUN", stamp, 0, 0, throttle * (1000 if old else 1)))
        if k % 2 == 0 and old:
            parts.append(record("IMU", stamp, -reading))
        elif k % 2 == 0:
            parts += [record("IMU", stamp, 0, -reading), record("IMU", stamp, 1, -1.2 * reading)]
    return b"".join(parts)
