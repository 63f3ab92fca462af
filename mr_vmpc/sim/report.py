"""A run as one HTML page. It holds no script and fetches nothing."""

from html import escape
from typing import Any

from mr_vmpc.sim import drawing, plot
from mr_vmpc.sim.run import Run
from mr_vmpc.sim.summary import figures

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<link rel="icon" href="data:,">
<title>{title}</title>
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
        max-width: 72rem; margin: 0 auto; padding: 1rem 1.25rem 3rem; }}
h1 {{ font-size: 1.5rem; margin-bottom: .5rem; overflow-wrap: anywhere; }}
h2 {{ font-size: 1.1rem; margin: 1.5rem 0 .5rem; border-bottom: 1px solid #ddd; }}
th {{ text-align: left; vertical-align: top; font-weight: 500; color: #555; padding-right: 1em; }}
td {{ font-variant-numeric: tabular-nums; overflow-wrap: anywhere; }}
figure {{ margin: 0; overflow-x: auto; }}
svg {{ width: 100%; min-width: 46rem; height: auto; }}
.single svg {{ min-width: 0; max-width: 27rem; }}
.good, .bad {{ padding: .5rem .75rem; border-left: 4px solid; }}
.good {{ background: #edf7ed; border-color: #2e7d32; }}
.bad {{ background: #fdeded; border-color: #c62828; }}
</style>
</head>
<body>
<h1>{title}</h1>
{body}
</body>
</html>
"""


def report_page(run: Run, summary: dict[str, Any]) -> str:
    """The page: a verdict, the figures, the panels and the parameters that were given."""
    parts = [_verdict(summary), _table(figures(summary))]
    if run.note:
        parts.append(f"<p>{escape(run.note)}</p>")
    with drawing.style():
        if views := plot.views(run):
            figure = plot.draw(run, (), views, legend=len(views) > 1)
            parts.append(_section("Path", "in space", figure, "single" * (len(views) == 1)))
        for heading, panels in plot.sections(run).items():
            figure = plot.draw(run, panels, legend=heading == "States")
            parts.append(_section(heading, "against time", figure))
    parameters = {name: _value(value) for name, value in run.setup.parameters.items()}
    parts.append(f"<h2>Parameters</h2>\n{_table(parameters)}")
    return _PAGE.format(title=escape(f"mr_vmpc run: {run.setup.system}"), body="\n".join(parts))


def _section(heading: str, how: str, figure: Any, kind: str = "") -> str:
    svg = drawing.render(figure, "svg").decode()
    return (
        f'<h2>{heading}</h2>\n<figure class="{kind}" role="img" aria-label="{heading} {how}">'
        f"{svg[svg.index('<svg') :]}</figure>"
    )


def _verdict(summary: dict[str, Any]) -> str:
    share = summary["certified_share"]
    faults = {
        "The plant diverged.": summary["diverged"],
        "Nothing was commanded.": not summary["steps"],
        "A state limit was passed.": summary["state_violations"],
        "An input limit was passed.": summary["input_violations"],
        "Some commands were not certified.": share is not None and share < 1,
    }
    if found := [text for text, happened in faults.items() if happened]:
        return f'<p class="bad">{" ".join(found)}</p>'
    statuses = "No status was recorded." if share is None else "Every recorded status is certified."
    unseen = summary["worst_excess"] is not None and not summary["between_nodes"]
    return f'<p class="good">No limit was passed{" at a sample" * unseen}. {statuses}</p>'


def _table(lines: dict[str, str]) -> str:
    rows = (
        f"<tr><th>{escape(key)}</th><td>{escape(text)}</td></tr>" for key, text in lines.items()
    )
    return "<table>\n" + "\n".join(rows) + "\n</table>"


def _value(value: Any) -> str:
    return f"[{', '.join(map(str, value))}]" if isinstance(value, (list, tuple)) else str(value)
