"""All the figures of a run, written to a folder."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from matplotlib.figure import Figure

from piranns_cli.config.plots import Plot
from piranns_cli.errors import InputError
from piranns_cli.output.plots import fields
from piranns_cli.output.plots.asked import asked_figure
from piranns_cli.output.plots.canvas import save, styled
from piranns_cli.output.plots.curves import convergence_figure, outputs_figure
from piranns_cli.output.plots.fits import fit_figure, found_figure
from piranns_cli.output.plots.modes import modes_figure, spectrum_figure
from piranns_cli.output.plots.partition import partition_figure
from piranns_cli.output.plots.path import path_figure
from piranns_cli.output.plots.scene import Scene
from piranns_cli.output.stored import Stored


def figures_of(scene: Scene) -> dict[str, Callable[[], Figure | None]]:
    """By the stems of their files. One gives None if the run has nothing for it to show."""
    stored, unknowns = scene.stored, scene.stored.study.problem.unknowns
    if scene.expressions:
        return {
            "expr": partial(fields.solution_figure, scene),
            "expr_snapshots": partial(fields.snapshots_figure, scene),
        }
    figures: dict[str, Callable[[Scene], Figure | None]] = {
        f"plot_{k}": partial(asked_figure, plot=plot) for k, plot in enumerate(stored.study.plots, 1)
    }
    flat = () if scene.displacement else unknowns  # whose peaks the solution's own figure marks
    for peak in scene.peaks_beyond([*flat, *(plot.expression for plot in stored.study.plots)]):
        figures[f"peak_{peak.name}"] = partial(asked_figure, plot=Plot(peak.operand, peak.operand, scene.displacement))
    figures |= {"solution": fields.solution_figure, "streamlines": fields.streamlines_figure}
    if stored.mode == 1:
        figures |= {"slices": fields.sections_figure} if scene.solid and not scene.displacement else {}
        figures |= {"error": fields.error_figure, "snapshots": fields.snapshots_figure}
        figures |= {"fit": fit_figure, "found": found_figure}
    if stored.mode == 1 and not scene.iteration:
        figures |= {"modes": modes_figure, "spectrum": spectrum_figure} if len(stored.eigenvalues) else {}
        figures |= {"path": lambda _: path_figure(stored)}
        figures |= {"outputs": lambda _: outputs_figure(stored), "convergence": lambda _: convergence_figure(stored)}
    figures |= {"partition": partition_figure} if stored.mode == 1 else {}
    return {name: partial(draw, scene) for name, draw in figures.items()}


def plot_run(
    stored: Stored,
    folder: Path,
    iteration: int | None = None,
    kind: str = "png",
    animate: bool = False,
    expressions: Sequence[str] = (),
    plot: Plot | None = None,
) -> list[Path]:
    """With a `plot`, only that."""
    scene, suffix = Scene(stored, iteration, expressions), f"_{iteration}" if iteration else ""
    suffix += f"_mode{stored.mode}" * (stored.mode > 1) + f"_point{stored.point}" * bool(stored.point)
    figures = {"field": partial(asked_figure, scene, plot)} if plot else figures_of(scene)
    with styled():
        paths = (
            [fields.animate(scene, folder / f"{'expr' if expressions else 'animation'}{suffix}.gif")] if animate else []
        )
        return paths + [
            save(figure, folder / f"{name}{suffix}.{kind}")
            for name, draw in figures.items()
            if (figure := drawn(name, draw))
        ]


def drawn(name: str, draw: Callable[[], Figure | None]) -> Figure | None:
    """One that the file asks for and that cannot be made must not cost the others."""
    try:
        return draw()
    except InputError as error:
        if not name.startswith(("plot_", "peak_")):
            raise
        logging.getLogger(__name__).warning("%s is not drawn: %s. %s", name, error.cause, error.remedy)
        return None
