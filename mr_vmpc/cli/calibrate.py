"""Fit hover_throttle to a flight, and thrust_curve if it climbs and descends. Print the YAML."""

import argparse

from mr_vmpc.errors import ConfigError
from mr_vmpc.quadrotor.autopilot.calibration import Calibration, calibrate
from mr_vmpc.quadrotor.autopilot.flight_log import read_flight


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "log",
        metavar="LOG",
        help="a PX4 .ulg, an ArduCopter .bin, or a CSV with the columns time (s), throttle (0 to "
        "1), accel_z (the accelerometer along the thrust axis, m/s^2) and, if known, landed (0 "
        "or 1)",
    )


def run(arguments: argparse.Namespace) -> int:
    flight = read_flight(arguments.log)
    try:
        fit = calibrate(flight)
    except ConfigError as error:
        raise ConfigError(f"{arguments.log}: {error}") from None
    print("\n".join(_yaml(fit)))
    return 0


def _yaml(fit: Calibration) -> list[str]:
    low, high = fit.throttle_range
    at, hover = f"at throttle {low:.2f} to {high:.2f}", f"hover_throttle: {fit.hover_throttle:.3f}"
    if curve := fit.curve:
        return [
            f"# From {fit.seconds:.0f} s of flight {at}. "
            f"Thrust lags throttle by about {curve.lag:.3f} s.",
            hover,
            f"thrust_curve: {curve.factor:.2f}  # standard error {curve.error:.2f}",
        ]
    doubt = "# Check that it was in the air: nothing in this log tells a hover from the ground."
    return [
        f"# From {fit.seconds:.0f} s of steady flight {at}.",
        *([] if fit.airborne else [doubt]),
        hover,
        f"# thrust_curve was not fitted: {fit.no_curve}.",
        "# To fit it, fly 30 s of brisk climbs and descents.",
    ]
