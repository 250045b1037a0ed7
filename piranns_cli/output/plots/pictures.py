"""One field on the shape of the domain: on its surface or on a section, perhaps deformed and mirrored."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import BoundaryNorm, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.tri import Triangulation

from piranns_cli.arrays import Array, lattice
from piranns_cli.config.plots import Plot
from piranns_cli.errors import InputError
from piranns_cli.output.plots.canvas import Axes, panels
from piranns_cli.output.plots.drawing import colour_bar, colour_scale, mark
from piranns_cli.output.plots.scene import Scene
from piranns_cli.output.plots.shaded import Camera, best_camera
from piranns_cli.output.plots.views import View
from piranns_cli.output.quantities import Peak, in_space, is_of
from piranns_cli.output.shapes.section import section_of
from piranns_cli.output.shapes.skin import Skin
from piranns_cli.output.shapes.surface import surface_of

_CELLS = 40_000  # of a section
_VISIBLE, _MAGNIFIED = 0.05, (0.1, 0.2)  # of the size: a smaller displacement is magnified, to the first; and a mode
_DULL = 0.25  # of the field's range: a surface that shows less gets a corner cut away
_CONTOURS = 16
BRIGHT = ListedColormap(colormaps["turbo"](np.linspace(0.08, 0.93, 256)))  # since dark colours hide the shading
_LONGEST = 12  # times the width of a section that is still drawn to scale


def as_number(entries: Array) -> Array:
    """A vector by its length, and a complex field by its real part."""
    return np.asarray(entries[0].real if len(entries) == 1 else np.linalg.norm(entries, axis=0))


def magnification(shifts: Array, size: float, arbitrary: bool) -> float:
    """1, 2 or 5 times a power of ten. A mode's size is arbitrary."""
    share = float(np.nan_to_num(np.linalg.norm(shifts, axis=-1)).max(initial=0)) / size
    if not share or (share > _VISIBLE and not arbitrary):
        return 1.0
    power = 10.0 ** math.floor(math.log10(_MAGNIFIED[arbitrary] / share))
    return max(own * power for own in (1, 2, 5) if own == 1 or own * power * share <= _MAGNIFIED[arbitrary])


@dataclass
class Picture:
    """The plot leaves two or three axes free."""

    scene: Scene
    plot: Plot
    view: View
    cells: int = _CELLS
    shared: Skin | None = None  # from a picture of the same shape

    @property
    def solid(self) -> bool:
        return len(self.view.axes) == 3

    @cached_property
    def _read(self) -> tuple[Skin, list[Array]]:
        scene, domain, texts = self.scene, self.view.domain, [self.plot.expression, *filter(None, [self.plot.deform])]
        time = self.view.through[-1] if domain.time not in (None, *self.view.axes) else None
        if not self.solid:
            skin = self.shared or section_of(domain, scene.materials, self.view.axes, self.view.through, self.cells)
        else:
            moving = time is not None and domain.section is None
            domain = domain.during(domain.low[-1], time) if moving else domain  # type: ignore[arg-type]
            skin = (surface_of(domain) if self.plot.window or moving else scene.surface).skin
            skin = self.shared if self.shared and not moving else skin
        if not len(skin.triangles):
            raise InputError("the picture misses the domain", "Move its slice or its window.", key=("plots",))
        found = scene.on(skin, texts, time)
        if self.solid and not (self.shared or self.plot.deform) and (corner := self._corner(found[0])) is not None:
            skin = surface_of(domain, corner).skin
            found = scene.on(skin, texts, time)
        return skin, found

    def _corner(self, outside: Array) -> Array | None:
        """The box to cut away, from the field's extreme toward the viewer, if the surface hides most of the field."""
        domain, through = self.view.domain, self.view.through
        points = lattice([np.linspace(a, b, 17)[1:-1] for a, b in zip(domain.low[:3], domain.high)])
        points = np.vstack([through, np.column_stack([points, np.tile(through[3:], (len(points), 1))])])
        inside = self.scene.stored.evaluate(points, [self.plot.expression], self.scene.iteration)[0]
        inside, outside = as_number(np.atleast_2d(inside)), as_number(outside)
        if not (np.isfinite(inside).any() and np.isfinite(outside).any()):
            return None
        excess = np.abs(inside - np.nanmedian(outside))
        if np.nanmax(outside) - np.nanmin(outside) >= _DULL * np.nanmax(excess) - 1e-3 * np.nanmax(np.abs(outside)):
            return None
        centre = points[np.nanargmax(excess), :3]
        if "theta" in domain.axes:
            start, end = domain.low[1] + domain.extent[1] * np.array([0.7, 0.97])
            return np.array([[-np.inf, start, centre[2]], [np.inf, end, np.inf]])
        return np.array([[centre[0], -np.inf, centre[2]], [np.inf, centre[1], np.inf]])

    @property
    def skin(self) -> Skin:
        return self._read[0]

    @cached_property
    def values(self) -> Array:
        return as_number(self._read[1][0])

    @property
    def label(self) -> str:
        return self.plot.named(self._read[1][0])

    @cached_property
    def _shifts(self) -> Array:
        shifts = np.nan_to_num(in_space(self.view.domain, self.skin.points, self._read[1][1].real.T))
        return np.pad(shifts, ((0, 0), (0, 1)))[:, self.view.axes]

    @cached_property
    def scale(self) -> float:
        if self.plot.scale is not None or not self.plot.deform:
            return self.plot.scale or 0.0
        return magnification(self._shifts, self.skin.size, bool(self.scene.stored.study.problem.eigen))

    @property
    def remark(self) -> str:
        """Where it is taken, and how it is deformed."""
        deformed = "deformed to scale" if self.scale == 1 else f"deformation × {self.scale:g}"
        return ", ".join(filter(None, [self.view.label, deformed * bool(self.plot.deform)]))

    @cached_property
    def shown(self) -> Skin:
        skin = self.skin
        return self._mirrored(skin.moved(self.scale * self._shifts) if self.plot.deform else skin)

    def _mirrored(self, skin: Skin) -> Skin:
        for axis, position in self.plot.mirrors.items():
            if axis in self.view.axes:
                seam = np.abs(skin.points[:, axis] - position) < 1e-5 * self.view.domain.extent[axis]
                skin = skin.mirrored(self.view.axes.index(axis), position, seam)
        return skin

    @cached_property
    def marks(self) -> list[tuple[Peak, Array]]:
        """The peaks of this field that are in the picture, with their places."""
        view, found = self.view, []
        for peak in (own for own in self.scene.peaks if is_of(self.scene.stored, own, self.plot.expression)):
            if view.holds(peak.point):
                place = view.domain.cartesian(peak.point[:3]) if self.solid else view.shown(peak.point[list(view.axes)])
                nearest = np.argmin(np.linalg.norm(self.skin.places - place, axis=1))
                found.append((peak, place + self.shown.places[nearest] - self.skin.places[nearest]))
        return found

    @cached_property
    def camera(self) -> Camera:
        if self.plot.eye is not None:
            return Camera(self.shown, self.plot.eye)
        return best_camera(self.shown, np.resize(self.values, len(self.shown.places)), [own for _, own in self.marks])

    @property
    def _shape(self) -> Array | None:
        """Of what is drawn, if that is to scale."""
        names = {self.view.domain.axes[a] for a in self.view.axes}
        shape = self.camera.shape if self.solid else np.ptp(self.shown.places, axis=0)
        lengths = self.view.polar or not names & {"t", "theta"}
        return shape if self.solid or self.plot.deform or (lengths and shape.max() <= _LONGEST * shape.min()) else None

    @property
    def size(self) -> tuple[float, float]:
        """Inches for a panel."""
        if (shape := self._shape) is None:
            return 4.8, 3.4
        width, height = shape * min((3.6 if self.solid else 3.0) / np.sqrt(shape.prod()), 5.5 / shape.max())
        return width + 1.5, max(height, 1.2) + 0.8

    def draw(self, axes: Axes, colours: dict) -> ScalarMappable:
        skin, values = self.shown, np.resize(self.values, len(self.shown.places))
        levels = MaxNLocator(_CONTOURS).tick_values(colours["norm"].vmin, colours["norm"].vmax)
        if self.plot.contours and not self.solid:
            colours = colours | {"norm": BoundaryNorm(levels, 256)}
        mappable = ScalarMappable(**colours)
        mappable.set_array(values[np.isfinite(values)])
        if self.solid:
            self.camera.draw(axes, mappable.to_rgba(values)[skin.triangles[self.camera.facing], :3])
            self.camera.draw_contours(axes, values, levels if self.plot.contours else ())
        else:
            self._draw_section(axes, values, mappable)
        for peak, place in self.marks:
            hidden = self.solid and not self.camera.sees(place[None])[0]
            mark(axes, self.scene.stored, peak, (place @ self.camera.turn)[:2] if self.solid else place, hidden)
        return mappable

    def _draw_section(self, axes: Axes, values: Array, mappable: ScalarMappable) -> None:
        skin, view, colours = self.shown, self.view, {"cmap": mappable.cmap, "norm": mappable.norm}
        x, y = skin.places.T
        mesh = Triangulation(x, y, skin.triangles, ~np.isfinite(values)[skin.triangles].all(axis=1))
        values = np.nan_to_num(values, posinf=0, neginf=0)
        if levels := list(getattr(mappable.norm, "boundaries", ())):
            axes.tricontourf(mesh, np.clip(values, levels[0], levels[-1]), levels, **colours)
            axes.tricontour(mesh, values, levels[1:-1], colors="black", linewidths=0.35, linestyles="solid")
        else:
            axes.tripcolor(mesh, values, shading="gouraud", rasterized=True, **colours)
        axes.add_collection(
            LineCollection(list(skin.places[skin.edges]), colors="black", linewidths=0.7, capstyle="round")
        )
        if self.plot.deform:
            still = self._mirrored(self.skin)
            axes.add_collection(
                LineCollection(list(still.places[still.edges]), colors="0.6", linewidths=0.5, zorder=0.5)
            )
        elif not self.plot.mirrors:
            view.draw_sheets(axes)
        names = "xy" if view.polar else [view.domain.axes[a] for a in view.axes]
        stretched = f"  ({view.distortion or 'not to scale'})" * (self._shape is None and not {"t", "theta"} & {*names})
        axes.set(xlabel=names[0] + stretched, ylabel=names[1], aspect="auto" if self._shape is None else "equal")
        axes.use_sticky_edges = False
        axes.margins(0.02 * bool(self.plot.deform))
        axes.autoscale_view()
        axes.locator_params(nbins=5)


def colours_for(pictures: list[Picture]) -> dict:
    colours, limits = colour_scale([own.values for own in pictures], logarithmic=False), pictures[0].plot.limits
    if limits:
        colours = {"cmap": "RdBu_r" if limits[0] == -limits[1] else "viridis", "norm": Normalize(*limits)}
    return colours | {"cmap": BRIGHT} if pictures[0].solid and colours["cmap"] == "viridis" else colours


def figure_of(rows: list[list[Picture]], title: str) -> Figure:
    """Each row has one field, and one scale of colours. Single pictures stand side by side if they are narrow."""
    width, height = np.max([own.size for row in rows for own in row], axis=0)
    several = len(rows[0]) > 1
    across = not several and len(rows) <= 3 and width < 6
    size = (0.75 * width - 0.6, 0.75 * height) if several else (width, height)
    figure, grid = panels(*((1, len(rows)) if across else (len(rows), len(rows[0]))), title, size)
    for line, row in zip(grid.T if across else grid, rows):
        colours = colours_for(row)
        for axes, picture in zip(line, row):
            mappable = picture.draw(axes, colours)
            axes.set_title(picture.remark, parse_math=False, pad=8)
        colour_bar(figure, mappable, axes, picture.label)
        if picture.solid:
            row[0].camera.draw_axes(line[0])
    return figure
