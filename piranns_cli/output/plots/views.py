"""The lines and planes through a domain that figures show."""

import math
from dataclasses import dataclass

import numpy as np

from piranns_cli.arrays import Array, lattice
from piranns_cli.output.plots.canvas import Axes
from piranns_cli.problem.domain import OUTSIDE, Domain

_OUTLINE_SAMPLES = 900


@dataclass(frozen=True)
class View:
    domain: Domain
    axes: tuple[int, ...]  # one or two that vary
    through: Array  # a point on it

    @property
    def label(self) -> str:
        fixed = [a for a in range(self.domain.dimension) if a not in self.axes]
        tidy = np.where(np.abs(self.through) < 1e-6 * self.domain.extent, 0, self.through)
        return ", ".join(f"{self.domain.axes[a]} = {tidy[a]:.3g}" for a in fixed)

    @property
    def true_to_scale(self) -> bool:
        extent = self.domain.extent[list(self.axes)]
        return len(self.axes) == 2 and self.domain.time not in self.axes and extent.max() <= 12 * extent.min()

    @property
    def size(self) -> tuple[float, float]:
        """Inches for a panel."""
        if not self.true_to_scale:
            return 4.6, 3.3
        shape = self.domain.extent[list(self.axes)]
        width, height = shape * min(3.0 / np.sqrt(shape.prod()), 5.5 / shape.max())
        return width + 1.4, height + 0.7

    @property
    def bounds(self) -> tuple[float, ...]:
        return tuple(float(end[a]) for a in self.axes for end in (self.domain.low, self.domain.high))

    def nodes(self, count: int) -> list[Array]:
        """The centres of `count` pixels along each of its axes."""
        return [self.domain.low[a] + self.domain.extent[a] * (np.arange(count) + 0.5) / count for a in self.axes]

    def points(self, nodes: list[Array]) -> Array:
        points = np.tile(self.through, (math.prod(map(len, nodes)), 1))
        points[:, self.axes] = lattice(nodes)
        return points

    def frame(self, axes: Axes, title: str = "") -> None:
        axes.set_title(", ".join(filter(None, [title, self.label])), parse_math=False)
        axes.set(xlabel=self.domain.axes[self.axes[0]], xlim=self.bounds[:2])
        axes.locator_params(axis="x", nbins=6)
        if len(self.axes) == 2:
            axes.set(ylabel=self.domain.axes[self.axes[1]], ylim=self.bounds[2:])
            axes.set_aspect("equal" if self.true_to_scale else "auto")

    def outline(self, axes: Axes, blank: bool = False) -> None:
        """Draw the boundary and the lines between materials; with `blank`, also paint over what is outside."""
        if not (self.domain.keep or self.domain.remove or self.domain.materials):
            return
        nodes = self.nodes(_OUTLINE_SAMPLES)
        zones = self.domain.zones(self.points(nodes)).reshape(_OUTLINE_SAMPLES, -1).T
        outside = zones == OUTSIDE
        if blank and outside.any():
            axes.contourf(*nodes, outside, levels=[0.5, 1.5], colors="white", zorder=2)
        for zone in np.unique(zones)[:-1][:30]:
            axes.contour(
                *nodes,
                zones == zone,
                levels=[0.5],
                colors="black",
                linewidths=0.9 if zone == OUTSIDE else 0.5,
                zorder=3,
            )


def standard_views(domain: Domain, focus: Array) -> list[View]:
    """The whole of a 1D or 2D domain; otherwise cuts through `focus`, or snapshots in time."""
    if domain.dimension == 1:
        return [View(domain, (0,), focus)]
    if domain.dimension == 2:
        return [View(domain, (0, 1) if domain.time is None else (1, 0), focus)]
    if domain.time is None:
        return [View(domain, pair, focus) for pair in ((0, 1), (0, 2), (1, 2))]
    return snapshots(domain, focus, 4)


def snapshots(domain: Domain, focus: Array, count: int) -> list[View]:
    axes = tuple(range(min(domain.dimension - 1, 2)))
    return [View(domain, axes, np.append(focus[:-1], t)) for t in np.linspace(domain.low[-1], domain.high[-1], count)]
