"""All the figures of a run, written to a folder."""

from pathlib import Path

from piranns_cli.output.plots.canvas import save, styled
from piranns_cli.output.plots.curves import convergence_figure
from piranns_cli.output.plots.fields import Scene
from piranns_cli.output.plots.partition import partition_figure
from piranns_cli.output.result import Stored


def plot_run(
    stored: Stored, folder: Path, iteration: int | None = None, kind: str = "png", animate: bool = False
) -> list[Path]:
    scene, suffix = Scene(stored, iteration), f"_{iteration}" if iteration else ""
    figures = {
        "solution": scene.solution,
        "error": scene.error,
        "snapshots": scene.snapshots,
        "streamlines": scene.streamlines,
        "partition": lambda: partition_figure(scene),
        "convergence": lambda: None if iteration else convergence_figure(stored),
    }
    with styled():
        paths = [scene.animate(folder / f"animation{suffix}.gif")] if animate else []
        return paths + [
            save(figure, folder / f"{name}{suffix}.{kind}") for name, draw in figures.items() if (figure := draw())
        ]
