"""A stored solution, sampled along the views that figures show."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.output.plots.views import View, standard_views
from piranns_cli.output.quantities import Peak, displacement, is_of, peaks, vectors_of
from piranns_cli.output.shapes.materials import Materials
from piranns_cli.output.shapes.skin import Skin
from piranns_cli.output.shapes.surface import Surface, surface_of
from piranns_cli.output.stored import Stored
from piranns_cli.problem.domain import OUTSIDE, Domain

_INSIDE = 3e-4  # of the size: the corners of a picture's triangles miss a curved surface by less


@dataclass(frozen=True)
class Sampled:
    view: View
    nodes: list[Array]
    points: Array
    values: list[Array]  # one for each unknown or expression


@dataclass
class Scene:
    """A stored solution, or one of its iterations, ready to be drawn."""

    stored: Stored
    iteration: int | None = None
    expressions: Sequence[str] = ()  # to draw in place of the unknowns

    @cached_property
    def indices(self) -> Sequence[int]:
        return self.stored.at_iteration(self.iteration)

    @cached_property
    def domain(self) -> Domain:
        """As far as the solution reaches."""
        domain, history = self.stored.study.problem.domain, self.stored.history
        if not self.stored.marched:
            return domain
        domain = domain.during(history[self.indices[0]]["time"][0], history[self.indices[-1]]["time"][1])
        if moving := self.stored.study.problem.moving:
            ends = moving.ends(
                self.stored.solved(self.iteration).tables, np.linspace(domain.low[1], domain.high[1], 999)
            )
            return domain.within({0: np.array([ends.min(), ends.max()])})
        return domain

    @property
    def title(self) -> str:
        mode = f"mode {self.stored.mode}" * bool(self.stored.study.problem.eigen)
        return ", ".join(
            filter(None, [self.stored.study.settings.title, mode, f"iteration {self.iteration}" * bool(self.iteration)])
        )

    @cached_property
    def materials(self) -> Materials:
        return Materials(self.stored.study)

    @cached_property
    def peaks(self) -> list[Peak]:
        return [] if self.iteration else peaks(self.stored)

    def peaks_beyond(self, expressions: Sequence[str]) -> list[Peak]:
        """Those that are of none of these fields."""
        return [peak for peak in self.peaks if not any(is_of(self.stored, peak, own) for own in expressions)]

    @cached_property
    def displacement(self) -> str | None:
        """The vector that the shape is drawn deformed by, if the unknowns hold one."""
        study = self.stored.study
        entries = displacement(study.problem)
        return next((name for name, own in vectors_of(study).items() if own == entries), None)

    @property
    def solid(self) -> bool:
        return len(self.domain.axes[: self.domain.time]) == 3

    @property
    def shaped(self) -> bool:
        """Whether its fields are shown on its surface or its deformed shape, and not as flat images."""
        return self.solid or bool(self.displacement)

    @cached_property
    def surface(self) -> Surface:
        return surface_of(self.domain)

    def on(self, skin: Skin, expressions: Sequence[str], time: float | None = None) -> list[Array]:
        """(entries, points) each. They are read a little inside, or else at the nearest point that has a value."""
        from scipy.spatial import KDTree

        domain, points, rows = self.domain, skin.points.copy(), np.arange(len(skin.points))
        points[:, -1] = points[:, -1] if time is None else time
        inward = 0 if "theta" in domain.axes else np.pad(skin.normals, ((0, 0), (0, 1)))[:, : domain.dimension]
        points -= _INSIDE * skin.size * inward
        points = np.clip(points, domain.low, domain.high)
        if len(known := rows[domain.holds(points)]):
            points, rows = points[known], KDTree(skin.places[known]).query(skin.places)[1]
            rows[known] = np.arange(len(known))
        return [np.atleast_2d(own)[:, rows] for own in self.stored.evaluate(points, expressions, self.iteration)]

    @cached_property
    def focus(self) -> Array:
        """Where cuts are taken: at a peak, among the smallest elements if they are much smaller, or in the middle."""
        if self.peaks:
            margin = 1e-3 * self.domain.extent
            return np.asarray(np.clip(self.peaks[0].point, self.domain.low + margin, self.domain.high - margin))
        field = self.stored.field(self.indices[-1])
        sizes, centres = field.partition.widths[field.cells].prod(axis=1), field.partition.centres[field.cells]
        middle = self.domain.low + 0.5000001 * self.domain.extent
        small = centres[sizes <= 2 * sizes.min()]
        if sizes.max() < 30 * sizes.min() or np.ptp(small, axis=0).max() > 0.5 * self.domain.extent.max():
            return middle if self.domain.zones(middle[None])[0] != OUTSIDE or self.domain.surfaces else centres[0]
        return small[np.argmin(np.linalg.norm(small - small.mean(axis=0), axis=1))]

    def sample(self, view: View, count: int) -> Sampled:
        nodes = view.nodes(count if len(view.axes) == 2 else 1000)
        if self.domain.time == 0 and self.stored.history[self.indices[0]].get("steps"):
            ends = np.unique(np.concatenate([getattr(self.stored.field(index), "times", ()) for index in self.indices]))
            nodes = [np.union1d(nodes[0], ends[:-1, None] + np.diff(ends)[:, None] * np.linspace(0, 1, 8))]
        elif len(view.axes) == 1 and not self.stored.study.problem.moving:  # small elements hold the detail
            starts = [self.stored.history[index]["time"][0] for index in self.indices[1:]]
            partition = self.stored.field(self.indices[np.searchsorted(starts, view.through[-1], "right")]).partition
            within = partition.centres[:, :1] + partition.widths[:, :1] * np.linspace(-0.5, 0.5, 21)
            nodes = [np.union1d(nodes[0], within)]
        points = view.points(nodes)
        return Sampled(view, nodes, points, self.stored.evaluate(points, self.expressions, self.iteration))

    @cached_property
    def views(self) -> list[View]:
        return standard_views(self.domain, self.focus, self.materials)

    @cached_property
    def samples(self) -> list[Sampled]:
        return [self.sample(view, 420 if len(self.views) == 1 else 200) for view in self.views]

    def parts(self, samples: list[Sampled]) -> dict[str, list[Array]]:
        """The real things to draw, each with its values in every view."""
        rows = {}
        for k, name in enumerate(self.expressions or self.stored.study.problem.unknowns):
            entries = np.atleast_2d(samples[0].values[k])
            parts = (
                {"Re {}": np.real, "Im {}": np.imag, "|{}|": np.abs} if np.iscomplexobj(entries) else {"{}": np.real}
            )
            for entry, (label, part) in product(range(len(entries)), parts.items()):
                own = name + f", entry {entry + 1}" * (len(entries) > 1)
                rows[label.format(own)] = [part(np.atleast_2d(s.values[k])[entry]) for s in samples]  # type: ignore[operator]
        return rows
