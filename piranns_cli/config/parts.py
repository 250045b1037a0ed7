"""The regions of a problem file that are solids, and its named faces."""

from collections.abc import Iterator, Mapping
from itertools import combinations

import numpy as np

from piranns_cli.adapt.initial.samples import sample_space
from piranns_cli.arrays import Array
from piranns_cli.config.constants import constant, constants_of, point_lists
from piranns_cli.config.schema import RegionSettings, Settings
from piranns_cli.errors import InputError, Key, at_key, suggest
from piranns_cli.problem.domain import Domain
from piranns_cli.problem.language import Scope
from piranns_cli.problem.regions import Faces
from piranns_cli.problem.solid import Mesh, Solid, SolidFaces
from piranns_cli.space.faces import Contacts
from piranns_cli.space.patches import Patches

_FAR = 0.1  # of the domain: a point so far from every face is probably in other units
_NAMED = 6  # bodies that a notice lists


class Part:
    """Some bodies of a solid."""

    def __init__(self, solid: Solid, stated: RegionSettings, scope: Scope):
        self.solid, self.stated = solid, stated
        self.bodies = _chosen(solid, stated.solid, scope) if stated.solid else list(range(1, 1 + len(solid.volumes)))
        own = np.isin(solid.bodies, self.bodies)
        self.box = np.array([solid.low[own].min(axis=0), solid.high[own].max(axis=0)])

    def notice(self, name: str) -> str:
        solid, mesh, count = self.solid, self.solid.mesh, len(self.solid.volumes)
        sizes = " x ".join(f"{own:.4g}" for own in np.ptp(self.box, axis=0))
        facts = [mesh.remarks[0], *[f"scaled by {self.stated.scale}"] * bool(self.stated.scale)]
        facts += [f"{sizes} in size, of volume {solid.volumes[np.array(self.bodies) - 1].sum():.6g}"]
        if len(self.bodies) < count:
            return f"{name} is {self._list(self.bodies)} of {self.stated.file}, {'; '.join(facts)}."
        facts += [f"{count} solid{'s' * (count > 1)} of {len(mesh.triangles)} triangles", *self._contacts()]
        return f"{name} is {self.stated.file}, {'; '.join([*facts, *mesh.remarks[1:]])}."

    def facets(self, name: str, tolerance: float | None) -> list[str]:
        """A notice, if the file has only facets and they matter."""
        if (mesh := self.solid.mesh).curved or mesh.faceting <= (tolerance or 1):
            return []
        cause = f"The result is that of the facets of {name}. For the curved part it may differ by {mesh.faceting:.0e}"
        return [f"{cause}, and more in a stress or a flux at a point. For less, use STEP or export a finer STL."]

    def _contacts(self) -> Iterator[str]:
        solid = self.solid
        pairs = {tuple(sorted(own)) for own in np.unique([solid.bodies, solid.across], axis=1).T.tolist()}
        touching = [pair for pair in combinations(self.bodies, 2) if pair in pairs]
        yield from (f"{self._list(list(pair))} touch and are joined" for pair in touching[:_NAMED])
        yield from [f"{len(touching) - _NAMED} more pairs touch"] * (len(touching) > _NAMED)
        if len(self.bodies) > 1 and (loose := sorted(set(self.bodies).difference(*touching))):
            yield f"{self._list(loose)} {'float' if len(loose) > 1 else 'floats'}, touching no other"

    def _list(self, bodies: list[int]) -> str:
        names = self.solid.mesh.names
        own = [f"'{names[k - 1]}'" if names.count(names[k - 1]) == 1 and names[k - 1] else f"solid {k}" for k in bodies]
        return " and ".join(own[:_NAMED]) + f" and {len(own) - _NAMED} more" * (len(own) > _NAMED)


def _chosen(solid: Solid, text: str, scope: Scope) -> list[int]:
    names = solid.mesh.names
    if text in names or not text.startswith("["):
        if text not in names:
            remedy = suggest(text, list(filter(None, names)), "Give a point inside it, as in [0, 0, 0.01].")
            raise InputError(f"the file has no solid '{text}'", remedy)
        return [1 + index for index, name in enumerate(names) if name == text]
    if not (labels := solid.labels(point_lists(scope, text, 3))).all():
        spans = ", ".join(f"{axis} from {low:g} to {high:g}" for axis, low, high in zip("xyz", *solid.box))
        raise InputError(f"{text} is in none of the file's solids", f"Give a point well inside one. They span {spans}.")
    return np.unique(labels).tolist()


def read_parts(settings: Settings, meshes: Mapping[str, Mesh]) -> dict[Key, Part]:
    """A region that gives no scale takes that of another from the same file."""
    parts, solids, scope = {}, dict[tuple[str, float], Solid](), constants_of(settings)
    for key, own in settings.solids.items():
        with at_key(*key):
            given = [
                other.scale for other in (own, *settings.solids.values()) if other.file == own.file and other.scale
            ]
            if (scale := constant(scope, [*given, "1"][0])) <= 0:
                raise InputError("the scale is not positive", "Give 0.001 for millimetres in a problem in metres.")
            if own.layer:
                raise InputError("a solid has no layers", "Pick one of a file's solids with 'solid'.")
            if (same := (meshes[str(own.file)].digest, scale)) not in solids:
                solids[same] = Solid(meshes[str(own.file)], scale)
            parts[key] = Part(solids[same], own, scope)
    return parts


def read_faces(settings: Settings, scope: Scope, domain: Domain) -> dict[str, Faces]:
    still, faces = domain if domain.time is None else domain.section, dict[str, Faces]()
    for name, text in settings.faces.items():
        with at_key("faces", name):
            if scope.reductions.pieces.count(name) > 1 or not name.isidentifier():
                raise InputError(f"'{name}' cannot name a face", "Choose a plain name that no other piece has.")
            if still is None or domain.time == 0:
                raise InputError("faces need a domain in space that stands still", "Use a region's name, with 'where'.")
            points = point_lists(scope, text, still.dimension)
            faces[name] = _on_a_solid(still, points) or _on_formulas(still, points)
    return faces


def _on_a_solid(domain: Domain, points: Array) -> Faces | None:
    """None unless the boundary near the points is all that of one solid."""
    if len(domain.solids) != 1:
        return None
    (solid,), faces = domain.solids, []
    if (
        len(domain.surfaces) > 1
        or (solid.box != [domain.low, domain.high]).any()
        or len(domain.keep | domain.remove) > 1
    ):
        on = [solid.distances(point).min() <= solid.slack for point in points]
        if not all(on):
            return None
    centres, steps = solid.triangles.mean(axis=1), 16 * solid.precision * solid.normals
    outer = np.flatnonzero((domain.zones(centres - steps) < 0) != (domain.zones(centres + steps) < 0))
    for point in points:
        distances = solid.distances(point)[outer]
        _require_near(distances.min(initial=np.inf), point, domain)
        faces.append(int(solid.mesh.faces[outer[np.argmin(distances)]]))
    return SolidFaces(solid, faces)


def _on_formulas(domain: Domain, points: Array) -> Faces:
    from piranns_cli.space.geometry.named_faces import Boundary, SampledFaces  # with parts of SciPy that load slowly

    space = sample_space(domain, finer=True)
    boundary = Boundary(Patches.sorted(space.elements, Contacts(space, merge=False).boundary))
    for point in points:
        _require_near(np.linalg.norm(boundary.points - point, axis=1).min(initial=np.inf), point, domain)
    return SampledFaces(boundary, points)


def _require_near(distance: float, point: Array, domain: Domain) -> None:
    if distance > _FAR * domain.extent.max() and len(domain.outside(point[None])):
        spans = ", ".join(
            f"{axis} from {low:g} to {high:g}" for axis, low, high in zip(domain.axes, domain.low, domain.high)
        )
        raise InputError(
            f"{domain.describe(point)} is far from every face", f"Check its units. The domain spans {spans}."
        )
