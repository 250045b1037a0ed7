"""The lines and planes through a domain that figures show."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from piranns_cli.arrays import Array, lattice
from piranns_cli.output.plots.canvas import Axes
from piranns_cli.output.shapes.materials import Materials
from piranns_cli.problem.domain import OUTSIDE, Domain
from piranns_cli.problem.formula import Inputs

_OUTLINE_SAMPLES = 700
_MOST_ZONES = 30  # that are outlined


@dataclass(frozen=True)
class View:
    domain: Domain
    axes: tuple[int, ...]  # one or two that vary
    through: Array  # a point on it
    materials: Materials

    @property
    def label(self) -> str:
        fixed = [a for a in range(self.domain.dimension) if a not in self.axes]
        tidy = np.where(np.abs(self.through) < 1e-6 * self.domain.extent, 0, self.through)
        return ", ".join(f"{self.domain.axes[a]} = {tidy[a]:.3g}" for a in fixed)

    @property
    def distortion(self) -> str:
        """In words, if it has two lengths that are not drawn to one scale."""
        names = [self.domain.axes[a] for a in self.axes]
        if len(names) < 2 or self.true_to_scale or {"t", "theta"} & set(names):
            return ""
        return f"not to scale: {names[np.argmin(np.ptp(self.box, axis=0))]} is stretched"

    @property
    def polar(self) -> bool:
        """Whether it is a plane of r and theta, which is shown with the axes x and y."""
        return self.axes == (0, 1) and self.domain.axes[1] == "theta"

    @cached_property
    def box(self) -> Array:
        """(2, axes): the low and the high corner of the picture."""
        ends = np.array([self.domain.low, self.domain.high])[:, self.axes]
        if not self.polar:
            return ends
        rim = self.shown(lattice([ends[:, 0], np.linspace(ends[0, 1], ends[1, 1], 721)]))
        return np.array([rim.min(axis=0), rim.max(axis=0)])

    def holds(self, point: Array) -> bool:
        """As far as a picture can tell."""
        domain, fixed = self.domain, np.delete(np.arange(self.domain.dimension), self.axes)
        gaps = np.maximum(domain.low - point, point - domain.high)
        gaps[fixed] = np.abs(point - self.through)[fixed]
        return bool((gaps < 0.01 * domain.extent).all())

    def shown(self, coordinates: Array) -> Array:
        """Where (..., axes) values of its own axes are in the picture."""
        return self.domain.cartesian(coordinates) if self.polar else coordinates

    @property
    def true_to_scale(self) -> bool:
        extent, names = np.ptp(self.box, axis=0), {self.domain.axes[a] for a in self.axes}
        return len(self.axes) == 2 and (self.polar or not names & {"t", "theta"}) and extent.max() <= 12 * extent.min()

    @property
    def size(self) -> tuple[float, float]:
        """Inches for a panel."""
        if not self.true_to_scale:
            return 4.6, 3.3
        shape = np.ptp(self.box, axis=0)
        width, height = shape * min(3.0 / np.sqrt(shape.prod()), 5.5 / shape.max())
        return width + 1.4, height + 0.7

    @property
    def bounds(self) -> tuple[float, ...]:
        return tuple(self.box.T.ravel().tolist())

    def nodes(self, count: int) -> list[Array]:
        """The centres of `count` pixels along each of its axes."""
        return [low + (high - low) * (np.arange(count) + 0.5) / count for low, high in self.box.T]

    def points(self, nodes: list[Array]) -> Array:
        """(points, axes). Each axis is contiguous, which is far faster to use."""
        along = dict(zip(self.axes, np.meshgrid(*nodes, indexing="ij", sparse=True)))
        columns = np.broadcast_arrays(*(along.get(axis, fixed) for axis, fixed in enumerate(self.through)))
        points = np.array(columns).reshape(len(columns), -1).T
        if self.polar:
            (x, y), start = points[:, :2].T, self.domain.low[1]
            points[:, :2] = np.column_stack([np.hypot(x, y), start + (np.arctan2(y, x) - start) % (2 * np.pi)])
        return points

    def zones(self, count: int) -> Array:
        """(count, count), as an image."""
        points = self.points(self.nodes(count))
        beyond = self.polar and ((points < self.domain.low) | (points > self.domain.high))[:, self.axes].any(axis=1)
        return np.where(beyond, OUTSIDE, self.materials(points)).reshape(count, -1).T

    def frame(self, axes: Axes, title: str = "") -> None:
        names = "xy" if self.polar else [self.domain.axes[a] for a in self.axes]
        axes.set_title(", ".join(filter(None, [title, self.label])), parse_math=False)
        axes.set(xlabel=names[0] + f"  ({self.distortion})" * bool(self.distortion), xlim=self.bounds[:2])
        axes.locator_params(axis="x", nbins=6 if self.size[0] > 3.5 else 2)
        if len(self.axes) == 2:
            axes.set(ylabel=names[1], ylim=self.bounds[2:])
            axes.set_aspect("equal" if self.true_to_scale else "auto")

    @cached_property
    def _outlined(self) -> dict[int, tuple[Array, Array, Array]]:
        """For each zone but the last, which the others outline: x, y and its mask, cropped since contours are slow."""
        (x, y), zones, found = self.nodes(_OUTLINE_SAMPLES), self.zones(_OUTLINE_SAMPLES), {}
        met = np.union1d(zones[:, 0], zones[:, 1:][zones[:, 1:] != zones[:, :-1]])  # far fewer to sort than all
        for zone in met[:-1][:_MOST_ZONES].tolist():
            mask = zones == zone
            held = (np.flatnonzero(mask.any(axis=axis)) for axis in (1, 0))
            rows, columns = (slice(max(own[0] - 1, 0), own[-1] + 2) for own in held)
            found[zone] = x[columns], y[rows], mask[rows, columns]
        return found

    def outline(self, axes: Axes, blank: bool = False) -> None:
        """Draw the boundary and the lines between materials; with `blank`, also paint over what is outside."""
        if not (self.domain.keep or self.domain.remove or self.domain.materials or self.polar):
            return
        if blank and OUTSIDE in self._outlined:
            axes.contourf(*self._outlined[OUTSIDE], levels=[0.5, 1.5], colors="white", zorder=2)
        for zone, image in self._outlined.items():
            axes.contour(*image, levels=[0.5], colors="black", linewidths=0.9 if zone == OUTSIDE else 0.5, zorder=3)
        self.draw_sheets(axes)

    def draw_sheets(self, axes: Axes) -> None:
        for sheet in self.materials.sheets:
            level, holds = sheet(Inputs(self.points(nodes := self.nodes(_OUTLINE_SAMPLES))))
            image = np.ma.masked_array(level, (holds == 0) | (self.domain.zones(self.points(nodes)) == OUTSIDE))
            axes.contour(*nodes, image.reshape(_OUTLINE_SAMPLES, -1).T, [0], colors="black", linewidths=0.9, zorder=3)


def standard_views(domain: Domain, focus: Array, materials: Materials) -> list[View]:
    """The whole of a 1D or 2D domain; otherwise cuts through `focus`, or snapshots in time."""
    if domain.dimension == 1:
        return [View(domain, (0,), focus, materials)]
    if domain.dimension == 2:
        return [View(domain, (0, 1) if domain.time is None else (1, 0), focus, materials)]
    if domain.time is None:
        return [View(domain, pair, focus, materials) for pair in ((0, 1), (0, 2), (1, 2))]
    return snapshots(domain, focus, materials, 4)


def snapshots(domain: Domain, focus: Array, materials: Materials, count: int) -> list[View]:
    axes, times = tuple(range(min(domain.dimension - 1, 2))), np.linspace(domain.low[-1], domain.high[-1], count)
    return [View(domain, axes, np.append(focus[:-1], t), materials) for t in times]
