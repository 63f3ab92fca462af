"""Fit the delay, the lags and the bounds to a log, check them on a part held out, print the YAML.

Exit with 1 if they cannot be designed for, or if over 1% of the held-out part passed a bound.
"""

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING

from mr_vmpc.cli import options
from mr_vmpc.errors import ConfigError

if TYPE_CHECKING:
    from mr_vmpc.settings import Settings

_RARE = 0.01


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The log, its config, and what to fit."""
    parser.add_argument(
        "log",
        type=Path,
        metavar="LOG",
        help="a folder from simulate, a rosbag2 recording, or a PX4 ULog",
    )
    parser.add_argument("--config", required=True, help="the config that the controller had")
    options.add_overrides(parser)
    parser.add_argument(
        "--fit",
        action="append",
        default=[],
        metavar="NAME",
        help="also fit one of the system's parameters, or a multirotor's drag or quadratic_drag; "
        "may be repeated",
    )
    parser.add_argument(
        "--allowance",
        type=float,
        default=10.0,
        metavar="PERCENT",
        help="how far each bound is above the largest that is found (default: 10)",
    )
    parser.add_argument(
        "--kept",
        type=float,
        metavar="SECONDS",
        help="the longest that one plan is followed, its `tail` included (default: as in the log)",
    )
    parser.add_argument(
        "--between",
        type=float,
        nargs=2,
        default=(-math.inf, math.inf),
        metavar=("START", "END"),
        help="use only these seconds of the log",
    )
    parser.add_argument("--namespace", help="for a recording of several vehicles: which one")
    parser.add_argument("--no-design", action="store_true", help="do not try to design for them")


def run(arguments: argparse.Namespace) -> int:
    """The YAML comes first, since a design may have to compile."""
    if not 0 <= arguments.allowance <= 1000:
        raise ConfigError(f"--allowance is {arguments.allowance:g}; give 0 to 1000 per cent")
    if not arguments.between[0] < arguments.between[1]:
        raise ConfigError("--between needs a START before its END, in seconds")
    if arguments.kept is not None and not arguments.kept > 0:
        raise ConfigError(f"--kept is {arguments.kept:g}; give seconds above 0, or inf")
    settings, allowance = options.settings_from(arguments), arguments.allowance / 100

    from mr_vmpc.identify import text
    from mr_vmpc.identify.findings import identify
    from mr_vmpc.identify.fitting import problem_of
    from mr_vmpc.identify.multirotor import FIRST_GAINS, needs_gains
    from mr_vmpc.identify.sources import read_evidence

    # A run holds the model's inputs, and the other logs what the rate loops were sent.
    guessed = needs_gains(settings) and not (arguments.log / "summary.json").is_file()
    problem = problem_of(settings.replace(rate_loop_gains=FIRST_GAINS) if guessed else settings)
    evidence = read_evidence(arguments.log, problem, arguments.namespace)
    try:
        part = evidence.between(*arguments.between)
        found = identify(part, problem, arguments.fit, allowance, arguments.kept, options.progress)
        unknown = [e.knob for e in found.estimates if not e.fitted]
        if guessed and (names := [k.name for k in unknown if k.parameter == "rate_loop_gains"]):
            raise ConfigError(
                f"it has too little excitation to fit {' or '.join(names)}, and the config has no "
                "rate_loop_gains to keep; give them, or log brisker turns about every axis"
            )
    except ConfigError as error:
        raise ConfigError(f"{arguments.log}: {error}") from None
    print("\n".join(text.describe(found, evidence, allowance)), flush=True)
    verdicts = [
        f"Over {_RARE:.0%} of the held-out part passed {name}, so this log is too short or too "
        "uneven to show what is usual. Log a longer run."
        for name, bound in found.bounds.items()
        if bound.breaches > _RARE * bound.checked
    ]
    status = int(bool(verdicts))
    if not arguments.no_design:
        works, verdict = _design(settings.replace(**found.changes))
        verdicts.append(f"This {'can' if works else 'cannot'} be designed for{verdict}.")
        status |= not works
    print("\n".join([""] * bool(verdicts) + text.comments(verdicts)))
    return status


def _design(settings: "Settings") -> tuple[bool, str]:
    """Whether a controller can be made, and how wide its tube is or why not."""
    from mr_vmpc.control.core import Core
    from mr_vmpc.control.guarantee import at_rest
    from mr_vmpc.model.system import unit_of

    if settings.algorithm != "realtime":
        return False, ": only `algorithm: realtime` allows for bounds"
    try:
        controller = Core.from_settings(settings, options.progress)
        strays, system = at_rest(controller)[2], controller.system
    except ConfigError as error:
        if settings.system == "quadrotor" and any(settings.quadratic_drag or ()):
            hint = "Try --set 'quadratic_drag=[0, 0]' --fit drag: that term widens a tube"
            return False, f": {error}. {hint}"
        return False, f": {error}"
    widths = ", ".join(
        f"{name} {width:.2g} {unit_of(system.units, name)}".rstrip()
        for name, width in zip(system.coordinates, strays, strict=False)
    )
    return True, (
        f". Each plan must end with this much room on either side: {widths}. "
        "`mr-vmpc design` says what else it costs"
    )
