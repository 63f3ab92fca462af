"""Tables, and the blocks of the manual's pages that hold them."""

import argparse
import os
import platform
import re
import sys
from pathlib import Path

import numpy as np

from harness import ROOT
from mr_vmpc.files import write_atomically

PAGE = ROOT / "docs" / "performance.md"


def parser(description, page=PAGE):
    """A script's arguments, with ``--write``."""
    made = argparse.ArgumentParser(description=description)
    made.add_argument("--write", action="store_true", help=f"refresh {page.relative_to(ROOT)}")
    return made


def progress(message):
    print(message, file=sys.stderr, flush=True)


def figure(value):
    """Three significant figures, and no exponent for large numbers."""
    if not np.isfinite(value):
        return "-"
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


def against(value, most):
    """A figure beside its upper target."""
    return f"{figure(value)} ({'meets' if value <= most else '**misses**'} {most:g})"


def table(header, rows):
    """Markdown that also lines up in a terminal."""
    rows = [[cell if isinstance(cell, str) else figure(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    lines = [header, ["-" * width for width in widths], *rows]
    return "\n".join("| " + " | ".join(map(str.ljust, line, widths)) + " |" for line in lines)


def machine():
    """The processor, and how busy it was."""
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return (
        f"Measured on {model[1] if model else platform.machine()}, {os.cpu_count()} cores, load "
        f"average {os.getloadavg()[0]:.1f}, Python {platform.python_version()}."
    )


def publish(block, text, write, page=PAGE):
    """Print the text, and if asked put it between the page's markers for this block."""
    print(text, end="\n\n", flush=True)
    if write:
        opening, closing = f"<!-- {block} -->\n", f"<!-- /{block} -->"
        before, rest = page.read_text().split(opening)
        write_atomically(page, f"{before}{opening}{text}\n{closing}{rest.split(closing)[1]}")
