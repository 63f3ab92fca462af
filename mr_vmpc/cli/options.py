"""What the subcommands share: CONFIG with ``--set``, counts, and progress on standard error."""

import argparse
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from mr_vmpc.settings import Settings, load
from mr_vmpc.settings.loading import parse_assignment


def add_config(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    """Add CONFIG, which is optional if it has a default, and ``--set``."""
    parser.add_argument(
        "config",
        metavar="CONFIG",
        nargs="?" if default else None,
        default=default,
        help="a parameter file, or the name of a bundled one such as quad",
    )
    add_overrides(parser)


def add_overrides(parser: argparse.ArgumentParser) -> None:
    """Add ``--set``."""
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="override a parameter, written as in the file; may be repeated",
    )


def settings_from(arguments: argparse.Namespace) -> Settings:
    """The settings that CONFIG and ``--set`` give."""
    return load(arguments.config, **dict(map(parse_assignment, arguments.set)))


def count(text: str) -> int:
    """An argument type: a whole number above 0."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"give a whole number above 0, not {text!r}")
    return int(text)


def progress(message: str) -> None:
    """Say what is going on, leaving standard output to the results."""
    print(message, file=sys.stderr, flush=True)


@contextmanager
def progress_bar(seconds: float) -> Iterator[Callable[[str, float], None]]:
    """A function to call with what is going on, and how many of these seconds are done.

    A terminal gets one bar, which is gone at the end. Anything else gets each text once.
    """
    from tqdm import tqdm

    said: set[str] = set()
    shape = "{elapsed} |{bar:24}| {n:.1f}/{total:g} s  {desc}"
    with tqdm(
        total=seconds, bar_format=shape, disable=None, leave=False, dynamic_ncols=True
    ) as bar:

        def show(text: str, done: float) -> None:
            if not bar.disable:
                bar.n = min(max(done, 0.0), seconds)
                bar.set_description_str(text)
            elif text not in said:
                said.add(text)
                progress(text)

        yield show
