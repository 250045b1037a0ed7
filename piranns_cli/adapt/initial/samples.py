"""A space whose points are spread over the whole domain, for looking at it before any solve."""

from piranns_cli.adapt.initial.islands import Islands
from piranns_cli.adapt.initial.partition import starting_grid
from piranns_cli.errors import InputError
from piranns_cli.problem.domain import Domain
from piranns_cli.space.features.family import Family
from piranns_cli.space.geometry.partition import Partition
from piranns_cli.space.space import Space

_MOST_TIMES = 8
_CELLS = {1: 64, 2: 16, 3: 4, 4: 2}  # along each axis


def sample_space(domain: Domain, finer: bool = False) -> Space:
    if domain.time is not None:  # a long table would make every reading a layer of cells
        times = domain.breaks(domain.time)
        kept = [(domain.time, t) for t in times[:: 1 + len(times) // _MOST_TIMES].tolist()]
        domain = domain.without_planes(domain.time).with_planes(kept)
    counts = (1 if domain.solids and not finer else _CELLS[domain.dimension] * (1 + 2 * finer),) * domain.dimension
    partition = Partition.from_grid(starting_grid(domain, counts), 4)
    space = Space(domain, Islands(domain).resolved(partition), Family(domain.dimension))
    if not len(space):
        remedy = "No point is inside every 'keep' and outside every 'remove'."
        raise InputError("the domain is empty", remedy, key=("domain",))
    return space
