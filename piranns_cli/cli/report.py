from pathlib import Path
from typing import Annotated

import typer

from piranns_cli.cli.common import importing, say
from piranns_cli.cli.plot import Against, Measures, Results, XScale, YScale, opened
from piranns_cli.errors import InputError


def report(
    results: Results,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="[default: report.html beside the result]")] = None,
    against: Against = None,
    measures: Measures = None,
    xscale: XScale = None,
    yscale: YScale = None,
) -> None:
    """Write one HTML file, which works offline, about a run, a sweep or several runs."""
    with importing():
        from piranns_cli.output.columns import replacing
        from piranns_cli.output.plots.canvas import styled
        from piranns_cli.output.plots.sweeps import SweepView
        from piranns_cli.output.report.contents import comparison_report, run_report, sweep_report
        from piranns_cli.output.sweep_file import SweepTable

    runs, sweeps = opened(results)
    if sweeps and len(results) > 1:
        raise InputError("a sweep has a report of its own", "Give it alone.", file=sweeps[0])
    out = out or (sweeps[0] if sweeps else runs[0].path).with_name("comparison.html" if runs[1:] else "report.html")
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError("a report is an HTML file", "End its name in .html.", file=out)
    with styled():
        if sweeps:
            view = SweepView(against, measures or (), xscale, yscale)
            text = sweep_report(SweepTable(sweeps[0]), view, sweeps[0].resolve().parent.name)
        else:
            text = comparison_report(runs, measures or ()) if runs[1:] else run_report(runs[0])
    with replacing(out) as stream:
        stream.write(text)
    say(f"wrote {out}")
