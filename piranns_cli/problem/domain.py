"""The domain: a box, inside every kept region and outside every removed one, divided into material zones."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property

import numpy as np
import sympy

from piranns_cli.arrays import Array, lattice
from piranns_cli.problem.regions import Faces, Inequalities, Region, Surface
from piranns_cli.problem.solid import Shell, Solid

OUTSIDE = -1
_ON_THE_BOUNDARY = 1e-7  # of the domain's extent: coordinates rounded to seven digits still count as inside


class Domain:
    def __init__(
        self,
        axes: tuple[str, ...],
        bounds: Array,
        periodic: Sequence[int] = (),
        keep: dict[str, Region] | None = None,
        remove: dict[str, Region] | None = None,
        materials: Sequence[Region] = (),
        kinks: Sequence[tuple[int, float]] = (),
    ):
        """`bounds` is (axes, 2). `kinks` are further (axis, position) at which data are not smooth."""
        self.axes, self.dimension, self.periodic = axes, len(axes), tuple(periodic)
        self.low, self.high = np.array(bounds, float).T
        self.time = axes.index("t") if "t" in axes else None
        self.keep, self.remove, self.materials = keep or {}, remove or {}, materials
        self.planes = list(kinks)  # (axis, position) that the starting grid must contain
        self.surfaces: list[Surface] = []  # those that cut through elements
        for region in (*self.keep.values(), *self.remove.values(), *materials):
            for surface in region.surfaces:
                planes, flat = surface.planes(self.low, self.high)
                self.planes += planes
                if not flat and surface not in self.surfaces:
                    self.surfaces.append(surface)
        self.corners = np.concatenate([np.zeros((0, len(axes))), *(surface.corners for surface in self.surfaces)])
        self.joints = np.concatenate([self.corners[:0], *(surface.joints for surface in self.surfaces)])
        self.turns = np.concatenate([np.zeros((0, len(axes)), bool), *(surface.turns for surface in self.surfaces)])
        self.bends = np.concatenate([np.zeros((0, 4)), *(surface.bends for surface in self.surfaces)])
        self.rounding = 64 * np.finfo(float).eps * np.maximum(np.abs(self.low), np.abs(self.high))  # for each axis
        self.slack = _ON_THE_BOUNDARY * self.extent  # within which a point is on the boundary
        self.faces: dict[str, Faces] = {}
        for solid in self.solids:
            self.rounding[:3], self.slack[:3] = (
                np.maximum(self.rounding[:3], solid.precision),
                np.maximum(self.slack[:3], solid.slack),
            )

    @property
    def solids(self) -> list[Solid]:
        return [surface.solid for surface in self.surfaces if isinstance(surface, Shell)]

    @property
    def extent(self) -> Array:
        return self.high - self.low

    @property
    def nudges(self) -> Array:
        """(n, axes): steps that bring a point on the boundary inside, in enough directions for a sharp corner."""
        angles = np.arange(48) * np.pi / 24 + 0.01
        around = np.column_stack([np.cos(angles), np.sin(angles)])
        directions = around if self.dimension == 2 else lattice([np.array([-1.0, 0.01, 1.0])] * self.dimension)
        return self.slack * directions

    def outside(self, points: Array) -> Array:
        """The points that no nudge brings in."""
        for step in (0, *self.nudges):
            moved = points + step
            points = points[((moved < self.low) | (moved > self.high)).any(axis=1) | (self.zones(moved) == OUTSIDE)]
        return points

    def far_outside(self, points: Array) -> Array:
        """Those points that are plainly beyond the reach of any nudge."""
        reach = 2 * self.slack + self.rounding
        far = ~self.holds(points)
        for axis, own in enumerate(points.T):
            low, high = np.searchsorted(self.breaks(axis), [own - reach[axis], own + reach[axis]])
            far &= low == high
        for surface in self.surfaces if far.any() else ():
            far[far] = ~surface.meets(points[far] - reach, points[far] + reach)
        return far

    def holds(self, points: Array) -> Array:
        return ((points >= self.low) & (points <= self.high)).all(axis=1) & (self.zones(points) != OUTSIDE)

    def normals(self, points: Array, near: Array | None = None) -> Array:
        """Outward unit normals; nan off the boundary. At a corner, their mean, or the one nearest to `near`."""
        step, found, inner = 2 * self.slack[: self.time].max(), list[Array](), []
        for axis in range(self.dimension)[: self.time]:
            for sign, side in ((-1, self.low), (1, self.high)):
                on = np.abs(points[:, [axis]] - side[axis]) <= max(
                    _ON_THE_BOUNDARY * self.extent[axis], 4 * self.rounding[axis]
                )
                if axis in self.periodic or (self.axes[axis] == "r" and not side[axis]):
                    inner.append(len(found))  # a seam or the axis, which makes no corner with a true side
                found.append(sign * on * np.eye(self.dimension)[axis])
        for region in (*self.keep.values(), *self.remove.values()):
            for surface in region.surfaces:
                normals = surface.normals(points) * (np.arange(self.dimension) != self.time)
                normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-300)
                behind, ahead = points - step * normals, points + step * normals
                on = np.isin(np.arange(len(points)), surface.crossings(behind, ahead)[0])
                inside = [self.zones(side) != OUTSIDE for side in (behind, ahead)]
                found.append(normals * (on * (1.0 * inside[0] - inside[1]))[:, None])
        every = np.array(found)
        if near is None:
            chosen = np.delete(every, inner, axis=0).sum(axis=0)
            chosen = np.where(chosen.any(axis=1, keepdims=True), chosen, every.sum(axis=0))
        else:
            alike = np.where(every.any(axis=2), (every * near).sum(axis=2), -2)
            chosen = every[np.argmax(alike, axis=0), np.arange(len(points))]
        with np.errstate(invalid="ignore"):
            return np.asarray(chosen / np.linalg.norm(chosen, axis=1, keepdims=True))

    def during(self, start: float, end: float) -> "Domain":
        """The same domain over part of the time interval."""
        return self.within({self.dimension - 1: np.array([start, end])})

    def within(self, window: dict[int, Array]) -> "Domain":
        """The same with other ends for some axes."""
        part = copy(self)
        part.low, part.high = self.low.copy(), self.high.copy()
        for axis, ends in window.items():
            part.low[axis], part.high[axis] = ends
        return part

    @cached_property
    def switch_bits(self) -> int:
        """Those of `zones` that belong to comparisons of time alone."""
        return sum(1 << bit for bit, region in enumerate(self.materials) if region.axes == {self.time})

    def switches(self, points: Array) -> Array:
        """That part of their zones."""
        own = [(bit, region) for bit, region in enumerate(self.materials) if self.switch_bits >> bit & 1]
        return sum(
            (region.contains(points).astype(np.int64) << bit for bit, region in own), np.zeros(len(points), np.int64)
        )

    @cached_property
    def section(self) -> "Domain | None":
        """The space that it has at every time; None if anything moves. Without space axes, a line stands in."""
        shapes, time = [*self.keep.values(), *self.remove.values()], self.time
        moving = [time in r.axes for r in shapes] + [time in r.axes and len(r.axes) > 1 for r in self.materials]
        if time is None or any(moving):
            return None
        if time == 0:
            return Domain(("",), np.array([[0.0, 1.0]]))
        section = self.at_time(0.0)
        section.materials = [
            Inequalities(sympy.S.Zero, time) if time in whole.axes else own
            for whole, own in zip(self.materials, section.materials)
        ]
        return section

    def at_time(self, moment: float) -> "Domain":
        time = self.dimension - 1
        keep, remove = ({name: r.on_first(time, moment) for name, r in own.items()} for own in (self.keep, self.remove))
        materials = [region.on_first(time, moment) for region in self.materials]
        bounds, kinks = np.column_stack([self.low, self.high])[:time], [p for p in self.planes if p[0] != time]
        return Domain(self.axes[:time], bounds, self.periodic, keep, remove, materials, kinks).with_faces(self.faces)

    def cut_by(self, regions: Sequence[Region]) -> "Domain":
        """With further materials, whose surfaces cut through cells even where they are flat."""
        domain = copy(self)
        domain.materials = [*self.materials, *regions]
        domain.surfaces = list(dict.fromkeys([*self.surfaces, *(own for region in regions for own in region.surfaces)]))
        domain.joints = np.concatenate([self.joints[:0], *(surface.joints for surface in domain.surfaces)])
        domain.turns = np.concatenate([self.turns[:0], *(surface.turns for surface in domain.surfaces)])
        return domain

    def with_faces(self, faces: dict[str, Faces]) -> "Domain":
        domain = copy(self)
        domain.faces = faces
        vars(domain).pop("section", None)
        return domain

    def without_planes(self, axis: int) -> "Domain":
        domain = copy(self)
        domain.planes = [plane for plane in self.planes if plane[0] != axis]
        return domain

    def with_planes(self, planes: Sequence[tuple[int, float]]) -> "Domain":
        domain = copy(self)
        domain.planes = [*self.planes, *planes]
        return domain

    def zones(self, points: Array) -> Array:
        """For points of the box: OUTSIDE, or an integer with bit i set where material condition i holds."""
        zones = np.zeros(len(points), np.int64)
        for bit, region in enumerate(self.materials):
            zones |= region.contains(points).astype(np.int64) << bit
        for excluded in self.exclusions(points).values():
            zones[excluded] = OUTSIDE
        return zones

    def zones_by_label(self, solid: Solid, points: Array) -> Array:
        """(points, labels): the zones that they would have in each of its bodies, and in none."""
        zones = []
        for label in range(1 + len(solid.volumes)):
            with solid.labelling_all(label):
                zones.append(self.zones(points))
        return np.column_stack(zones)

    def exclusions(self, points: Array) -> dict[str, Array]:
        """For each named region, the points that it puts outside the domain."""
        kept = {name: ~region.contains(points) for name, region in self.keep.items()}
        return kept | {name: region.contains(points) for name, region in self.remove.items()}

    def breaks(self, axis: int) -> Array:
        """The ends of an axis and the planes between them, ascending, with near duplicates merged."""
        low, high = self.low[axis], self.high[axis]
        gap = max(1e-10 * (high - low), 16 * self.rounding[axis])
        kept = [low]
        for position in sorted(position for a, position in self.planes if a == axis):
            if kept[-1] + gap < position < high - gap:
                kept.append(position)
        return np.array([*kept, high])

    def cartesian(self, points: Array) -> Array:
        """With x and y in place of r and theta."""
        if "theta" not in self.axes:
            return points
        radius, angle = points[..., :1], points[..., 1:2]
        return np.concatenate([radius * np.cos(angle), radius * np.sin(angle), points[..., 2:]], axis=-1)

    def describe_planes(self, planes: Sequence[tuple[int, float]]) -> str:
        return ", ".join(f"{self.axes[axis]} = {position:.6g}" for axis, position in sorted(planes))

    def describe(self, point: Array) -> str:
        tidy = np.where(np.abs(point) < 1e-7 * self.extent[: len(point)], 0.0, point)
        return ", ".join(f"{axis} = {value:.6g}" for axis, value in zip(self.axes, tidy))
