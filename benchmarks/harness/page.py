"""Tables, and the blocks of the manual's pages that hold them."""

import argparse
import contextlib
import fnmatch
import os
import platform
import re
import sys
from pathlib import Path

import numpy as np

from harness import ROOT
from mr_vmpc import ConfigError, DesignError
from mr_vmpc.cli.options import add_overrides
from mr_vmpc.codegen.machine import has_wide_vectors
from mr_vmpc.files import write_atomically
from mr_vmpc.settings.loading import parse_assignment

PAGE = ROOT / "docs" / "performance.md"


def parser(description, page=PAGE):
    """A script's arguments, with ``--write``."""
    made = argparse.ArgumentParser(description=description)
    made.add_argument("--write", action="store_true", help=f"refresh {page.relative_to(ROOT)}")
    return made


def chosen(made, cases, default=None):
    """Parse the arguments, with ``cases``, a choice among these, and ``set``, our parameters."""
    made.add_argument(
        "cases",
        nargs="*",
        metavar="CASE",
        help=f"names or patterns such as '*', of: {', '.join(cases)}. "
        f"Unset: {', '.join(default) if default else 'all'}",
    )
    add_overrides(made)
    arguments = made.parse_args()
    if arguments.write and (arguments.cases or arguments.set):
        made.error("--write measures every case as it stands; leave out the cases and --set")
    patterns = arguments.cases or (not arguments.write and default) or ["*"]
    for pattern in patterns:
        if not fnmatch.filter(cases, pattern):
            made.error(f"no case is called {pattern}; choose from {', '.join(cases)}")
    arguments.cases = [name for name in cases if any(fnmatch.fnmatch(name, p) for p in patterns)]
    try:
        arguments.set = dict(map(parse_assignment, arguments.set))
    except ConfigError as error:
        made.error(str(error))
    return arguments


def progress(message):
    print(message, file=sys.stderr, flush=True)


def figure(value):
    """Three significant figures, and no exponent for large numbers."""
    if not np.isfinite(value):
        return "-"
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


class Targets:
    """Makes a table's cells, and remembers the misses. A figure that is NaN misses."""

    def __init__(self):
        self.misses = []

    def at_most(self, label, value, most):
        return self._judge(label, value, value <= most, f"at most {figure(most)}")

    def at_least(self, label, value, least):
        return self._judge(label, value, value >= least, f"at least {figure(least)}")

    def _judge(self, label, value, met, wanted):
        if not met:
            self.misses.append(f"{label} is {value:.4g}, and should be {wanted}")
        return figure(value)

    @contextlib.contextmanager
    def attempt(self, name):
        """A case that the controller refuses is a miss, and the others still run."""
        progress(f"{name}...")
        try:
            yield
        except (ConfigError, DesignError) as error:
            self.misses.append(f"{name} is refused: {error}")

    def exit(self):
        """End the script, with the status 1 and a line for each miss if there was any."""
        sys.exit("\n".join(f"miss: {miss}" for miss in self.misses) or 0)


def table(header, rows):
    """Markdown that also lines up in a terminal."""
    rows = [[cell if isinstance(cell, str) else figure(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def machine():
    """The processor, and how busy it was."""
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    name = (model[1] if model else platform.machine()) + " with AVX-512" * has_wide_vectors()
    return (
        f"Measured on {name}, {os.cpu_count()} cores, load "
        f"average {os.getloadavg()[0]:.1f}, Python {platform.python_version()}."
    )


def publish(block, text, write, page=PAGE):
    """Print the text, and if asked put it between the page's markers for this block."""
    print(text, end="\n\n", flush=True)
    if write:
        opening, closing = f"<!-- {block} -->\n", f"<!-- /{block} -->"
        if opening not in page.read_text():
            sys.exit(f"{page} has no place for this; add the lines {opening.strip()} and {closing}")
        before, rest = page.read_text().split(opening)
        write_atomically(page, f"{before}{opening}{text}\n{closing}{rest.split(closing)[1]}")
