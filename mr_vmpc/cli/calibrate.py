"""Fit hover_throttle and thrust_curve to a flight with climbs and descents, and print the YAML."""

import argparse

from mr_vmpc.errors import ConfigError
from mr_vmpc.quadrotor.autopilot.calibration import calibrate
from mr_vmpc.quadrotor.autopilot.flight_log import read_flight


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "log",
        metavar="LOG",
        help="a PX4 ULog, or a CSV with the columns time (s), throttle (0 to 1), accel_z (the "
        "accelerometer along the thrust axis, m/s^2) and, if known, landed (0 or 1)",
    )


def run(arguments: argparse.Namespace) -> int:
    flight = read_flight(arguments.log)
    try:
        fit = calibrate(flight)
    except ConfigError as error:
        raise ConfigError(f"{arguments.log}: {error}") from None
    low, high = fit.throttle_range
    print(
        f"# From {fit.seconds:.0f} s of flight at throttle {low:.2f} to {high:.2f}. "
        f"Thrust lags throttle by about {fit.lag:.3f} s.\n"
        f"hover_throttle: {fit.hover_throttle:.3f}\n"
        f"thrust_curve: {fit.thrust_curve:.2f}  # standard error {fit.curve_error:.2f}"
    )
    return 0
