"""`method` picks a set of defaults, and every other key overrides it."""

import math
from dataclasses import replace

from piranns_cli import limits
from piranns_cli.adapt.method import Method
from piranns_cli.config.schema import ONLY, PenaltySettings, Settings
from piranns_cli.errors import InputError
from piranns_cli.forms.weights import Penalties

_DEFAULTS = {
    "auto": Method(),
    "paper": Method(
        guided=False,
        tolerance=None,
        N=100,
        M=2.0,
        activation="tanh-bump",
        partition=(4,),
        penalties=Penalties(**PenaltySettings().model_dump()),
        theta=0.7,
        max_iterations=6,
    ),
}


def resolve_method(settings: Settings, dimension: int) -> Method:
    stated = settings.network.model_dump() | settings.adapt.model_dump()
    tolerances = settings.tolerance or {}
    stated |= {"tolerance": min(tolerances.values(), default=None), "partition": settings.partition}
    stated |= {"tolerances": tolerances if tolerances and ONLY not in tolerances else None}
    method = replace(_DEFAULTS[settings.method], **{key: value for key, value in stated.items() if value is not None})
    if settings.penalties is not None:
        chosen = settings.penalties
        method = replace(method, penalties=None if isinstance(chosen, str) else Penalties(**chosen.model_dump()))
    if method.partition is None:
        return method
    partition = tuple(method.partition) * (dimension if len(method.partition) == 1 else 1)
    if len(partition) != dimension:
        cause = f"there are {len(partition)} counts for {dimension} axes"
        raise InputError(cause, "Give one count for each axis, in the order x, y, z, t.", key=("partition",))
    most = settings.adapt.max_elements or limits.ELEMENTS
    if math.prod(partition) > most:
        raise InputError(f"that is over {most} elements", "Start from a coarser grid.", key=("partition",))
    return replace(method, partition=partition)
