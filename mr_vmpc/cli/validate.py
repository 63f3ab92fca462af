"""Run a seeded Monte Carlo campaign. Write runs.csv, summary.json and plot.png.

Each run draws its own start, and its own noise, jitter, loss and outage time at the levels that the
plant_* parameters give. With a disturbance_bound, the runs take turns at random, constant and
worst-direction disturbances of that size, and with an estimate_error, at random and worst errors.
Exit with 1 if a run passed a limit or was lost.
"""

import argparse
import shlex
from pathlib import Path

from mr_vmpc.cli import options
from mr_vmpc.files.writing import make_folder


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """CONFIG, the number of runs and of workers, and the output folder."""
    options.add_config(parser)
    parser.add_argument("--runs", type=options.count, default=100, metavar="N", help="default: 100")
    parser.add_argument(
        "--jobs", type=options.count, default=-1, metavar="N", help="default: one for each core"
    )
    parser.add_argument("--out", type=Path, metavar="DIR", help="default: out/NAME-validate")


def run(arguments: argparse.Namespace) -> int:
    """Run, save and summarise."""
    settings = options.settings_from(arguments)

    from tqdm import tqdm

    from mr_vmpc.sim import campaign, campaign_report
    from mr_vmpc.sim.loop import checked_problem

    problem = checked_problem(settings)
    worlds = campaign.draw_worlds(problem, arguments.runs)
    folder = make_folder(arguments.out or Path("out", f"{Path(arguments.config).stem}-validate"))
    campaign.controller_for(problem.settings, options.progress)
    with tqdm(total=len(worlds), unit="run", disable=None, leave=False) as bar:
        trials = campaign.run_campaign(problem.settings, worlds, arguments.jobs, bar.update)
    summary = campaign_report.save_campaign(problem, trials, folder)
    changes = [*arguments.set, *campaign_report.flags(summary["worst_world"]).split()]
    words = ["simulate", arguments.config, *(word for c in changes for word in ("--set", c))]
    print(campaign_report.describe_campaign(summary))
    print(f"See {folder / 'plot.png'}. To repeat the worst run, number {summary['worst_run']}:")
    print(shlex.join(["mr-vmpc", *words]))
    return int(bool(summary["runs_with_violation"] or summary["runs_lost"]))
