"""The partition is carried from step to step, refined where a step fails and coarsened where nothing is left."""

import numpy as np

from piranns_cli.adapt.degrees import Degrees
from piranns_cli.adapt.estimate.smoothness import ROUGH, solution_spectrum
from piranns_cli.adapt.refine.hp import plan_refinement
from piranns_cli.adapt.refine.marking import level_for
from piranns_cli.arrays import Array, chunks, lattice
from piranns_cli.problem.domain import Domain
from piranns_cli.space.fields.coarsening import coarsened
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.space import Space

_AIM = 0.25  # of the allowed error, so that a partition lasts for some steps
_STRIDE = 0.03  # the most that one refinement tries to gain: what a poor solution says of finer errors is noise
_MERGED = 0.1  # of the allowed error: what all merged cells together may lose
_IMBALANCE = 4
# Cells, by the number of axes: with more, the room costs more than the factors that it saves.
_ROOM = {1: 3, 2: 1, 3: 0}
_ACTIVE = 0.03  # of the largest error: an element with less has nothing in it that could move on
_PAIRS = 1_000_000  # of cells, compared at a time


def refined(space: Space, values: Array, errors: Array, allowed: float, again: bool, moving: bool) -> Partition:
    """`values` (n, points) are relative to the solution, and `errors` (elements,) are to fall within `allowed`.

    `again` says that no step has been taken since the last halving, so an element that it did not cure is rough.
    """
    total = float(np.linalg.norm(errors))
    gains = np.maximum(errors / max(level_for(errors, max(_AIM * allowed, _STRIDE * total)), 1e-300), 1)
    spectrum, cells = solution_spectrum(space, values), space.elements.cells
    halvings = space.partition.halvings[cells] * again
    spectrum = spectrum.roughened(halvings > 0)
    plan = plan_refinement(space, spectrum, gains, halvings, None)
    # A fixed degree gains by halving alone, and only along the axes that the solution varies along.
    smooth = np.flatnonzero((gains > 1) & (spectrum.rate <= ROUGH))
    plan.axes[cells[smooth]] = spectrum.rough_axes[smooth]
    if moving:
        plan.levels[:] = 1
    partition = plan.apply(space.partition, Degrees.fixed(int(space.partition.grades[0])))
    if moving:
        partition = with_room(
            space, partition, partition.low[partition.halvings > 0], partition.size[partition.halvings > 0]
        )
    return balanced(space, partition)


def balanced(space: Space, partition: Partition) -> Partition:
    return partition.refined_while(lambda cells: cells.too_coarse(_IMBALANCE, space.domain.periodic))


def for_waves(domain: Domain, partition: Partition) -> Partition:
    """On a line. A wave that runs into a far wider cell leaves a jump there, which nothing damps."""

    def abrupt(cells: Partition) -> Array:
        faces, axes = cells.faces(0, 0 in domain.periodic), np.zeros(cells.low.shape, bool)
        large, small = np.append(faces.below, faces.above), np.append(faces.above, faces.below)
        axes[large[cells.widths[large, 0] > 1.01 * _IMBALANCE * cells.widths[small, 0]]] = True
        return axes

    return partition.refined_while(abrupt) if partition.dimension == 1 else partition


def with_halves(space: Space, partition: Partition, finer: Partition) -> Partition:
    """With the cells that `finer` has made of the space's own."""
    old = {(*low, *size) for low, size in zip(space.partition.low.tolist(), space.partition.size.tolist())}
    new = [(*low, *size) not in old for low, size in zip(finer.low.tolist(), finer.size.tolist())]
    return balanced(space, with_room(space, partition, finer.low[new], finer.size[new], room=False))


def with_room(space: Space, partition: Partition, low: Array, size: Array, room: bool = True) -> Partition:
    """Cells as small as these (n, d) for some way around them, so that what moves does not run into a large one."""
    domain, start = space.domain, partition.physical(low)  # since the cells of the starting grid can differ in size
    widths = partition.physical(low + size) - start
    shifts = lattice([np.array([-own, 0, own] if a in domain.periodic else [0]) for a, own in enumerate(domain.extent)])
    centres = (start + widths / 2 + shifts[:, None]).reshape(-1, low.shape[1])
    widths = np.tile(widths, (len(shifts), 1))
    reach = (_ROOM[partition.dimension] * room + 0.499) * widths

    def too_large(cells: Partition) -> Array:
        axes = np.zeros(cells.low.shape, bool)
        for part in chunks(len(centres), 1 + _PAIRS // len(cells)):
            near = np.abs(cells.centres[:, None] - centres[part]) < cells.widths[:, None] / 2 + reach[part]
            axes |= (near.all(axis=2)[:, :, None] & (cells.widths[:, None] > 1.5 * widths[part])).any(axis=1)
        return axes

    return partition.refined_while(too_large)


def merged(space: Space, values: Array, degree: int, errors: Array, allowed: float, moving: bool) -> Partition:
    """With the cells merged on which the companion's `degree` would still hold `values` (n, points) easily."""
    each = _MERGED * allowed / np.sqrt(len(space))
    partition = coarsened(space, values, degree, each * np.sqrt(space.volume), errors < each)
    if moving and len(partition) < len(space.partition):
        active = space.elements.cells[errors > max(each, _ACTIVE * errors.max())]
        partition = with_room(space, partition, space.partition.low[active], space.partition.size[active])
    return balanced(space, partition)
