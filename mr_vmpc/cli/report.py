"""Make one self-contained HTML page from a run's folder or from a rosbag2 recording."""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from mr_vmpc.cli import options
from mr_vmpc.errors import ConfigError
from mr_vmpc.files import write_atomically

if TYPE_CHECKING:
    from mr_vmpc.sim.run import Run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """The source, what a recording needs beside it, and the outputs."""
    parser.add_argument(
        "source",
        type=Path,
        metavar="SOURCE",
        help="a folder from simulate or demo, or a recording: its folder, or an .mcap or .db3 file",
    )
    parser.add_argument("--config", help="for a recording: the config that the controller had")
    options.add_overrides(parser)
    parser.add_argument("--namespace", help="for a recording of several vehicles: which one")
    parser.add_argument(
        "--out", type=Path, metavar="FILE.html", help="default: report.html in SOURCE, or beside it"
    )
    parser.add_argument(
        "--animation", type=Path, metavar="FILE.gif", help="also animate a quadrotor's flight"
    )


def run(arguments: argparse.Namespace) -> int:
    """Read, draw and summarise."""
    from mr_vmpc.sim.animation import animate
    from mr_vmpc.sim.report import report_page
    from mr_vmpc.sim.summary import describe, summarise

    source = arguments.source
    if not source.exists():
        raise ConfigError(f"{source} does not exist; give a run's folder or a rosbag2 recording")
    page = arguments.out or (
        source / "report.html" if source.is_dir() else source.with_suffix(".html")
    )
    # The suffixes also keep a slip from overwriting the run or the recording.
    for path, suffixes in ((page, (".html", ".htm")), (arguments.animation, (".gif",))):
        if path and path.suffix.lower() not in suffixes:
            raise ConfigError(f"{path} will not be written; give a name that ends in {suffixes[0]}")
    record = _read(arguments)
    summary = summarise(record)
    if arguments.animation:
        write_atomically(arguments.animation, animate(record))
    write_atomically(page, report_page(record, summary))
    print(describe(summary))
    print(f"{record.note} See {page}".strip())
    return 0


def _read(arguments: argparse.Namespace) -> "Run":
    source = arguments.source
    if source.suffix not in (".mcap", ".db3") and not (source / "metadata.yaml").is_file():
        from mr_vmpc.sim.logs import read_run

        if not (source / "summary.json").is_file():
            raise ConfigError(
                f"{source} is not a folder with summary.json or metadata.yaml in it; give a run's "
                "folder, a recording's folder, or an .mcap or .db3 file"
            )
        if arguments.config or arguments.set or arguments.namespace:
            raise ConfigError(
                f"{source} holds its own parameters; drop --config, --set, --namespace"
            )
        return read_run(source)
    if arguments.config is None:
        raise ConfigError(f"{source} does not hold the system or its limits; give --config")

    from mr_vmpc.problem import pose
    from mr_vmpc.ros.recording import read_recording
    from mr_vmpc.systems import find_system

    settings = options.settings_from(arguments)
    system = find_system(settings)
    problem = pose(settings.with_defaults(system.defaults), system)
    return read_recording(source, problem, arguments.namespace)
