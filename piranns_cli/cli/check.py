from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from piranns_cli.cli.common import Config, Out, Overrides, folder_for, importing, parse_overrides, say
from piranns_cli.errors import printable

if TYPE_CHECKING:
    from piranns_cli.config.earlier import Earlier


def check(
    config: Config,
    overrides: Overrides = None,
    plot: Annotated[bool, typer.Option("--plot", help="Draw the domain and its pieces to DIR/domain.png.")] = False,
    out: Out = None,
) -> None:
    """Validate a problem, and show it as it was understood."""
    with importing():
        from piranns_cli.config import preflight
        from piranns_cli.config.build import build
        from piranns_cli.config.describe import describe
        from piranns_cli.config.source import read_source
        from piranns_cli.problem.loops import NotClosed

    def take(path: Path) -> "Earlier":
        from piranns_cli.chain import Chain  # with all of the solver, which is slow to import

        return Chain(folder_for(config, out))(path)

    try:
        study = build(read_source(config, parse_overrides(overrides), take=take))
    except NotClosed as error:
        if plot:
            from piranns_cli.output.plots.canvas import save, styled
            from piranns_cli.output.plots.domain import gaps_figure

            with styled():
                say(f"plot: {save(gaps_figure(error), folder_for(config, out) / 'domain.png')}")
        raise
    if plot:  # first, since the picture helps most when the conditions are at fault
        from piranns_cli.output.plots.canvas import save, styled
        from piranns_cli.output.plots.domain import domain_figure

        with study.source.blamed(), styled():
            say(f"plot: {save(domain_figure(study), folder_for(config, out) / 'domain.png')}")
    preflight.check(study)
    study.warn()
    print(printable(describe(study)))
