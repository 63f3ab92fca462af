"""Redo the paper's examples: its three result figures, Table I and the nonlinear programs.

Writes controls.png, momenta.png, energy.png and results.md, and prints the last.
"""

import argparse

from mr_vmpc.files.writing import make_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add ``--out``."""
    parser.add_argument("--out", required=True, metavar="DIR", help="the folder to write to")


def run(arguments: argparse.Namespace) -> int:
    """Run every experiment, with a progress bar for each on standard error."""
    folder = make_folder(arguments.out)

    from tqdm import tqdm

    from mr_vmpc.paper.reproduce.report import Reproduction

    print(Reproduction(folder, lambda items, stage: tqdm(items, desc=stage)).run(), end="")
    return 0
