"""Everything that a run leaves in its folder."""

from pathlib import Path
from typing import Any

from mr_vmpc.files import write_atomically
from mr_vmpc.sim.logs import write_run
from mr_vmpc.sim.plot import plot_run
from mr_vmpc.sim.report import report_page
from mr_vmpc.sim.run import Run
from mr_vmpc.sim.summary import summarise


def save_run(run: Run, folder: str | Path) -> dict[str, Any]:
    """Write the logs, plot.png and report.html, and return the summary."""
    summary = summarise(run)
    write_run(run, summary, Path(folder))
    write_atomically(Path(folder, "plot.png"), plot_run(run))
    write_atomically(Path(folder, "report.html"), report_page(run, summary))
    return summary
