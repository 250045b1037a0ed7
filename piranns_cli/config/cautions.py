"""What is valid in a problem file but probably not meant."""

import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from piranns_cli.config.geometry import names_a_slit
from piranns_cli.config.parts import Part
from piranns_cli.config.schema import Settings
from piranns_cli.errors import Key
from piranns_cli.problem.forms import Equation
from piranns_cli.problem.interfaces import lacks_divergence_form, switches_equations
from piranns_cli.problem.outline import Outline
from piranns_cli.problem.problem import Problem, Truth

_NEARLY_A_TURN = 0.1  # radians
_OTHER_UNITS = 200  # a ratio of sizes that suggests millimetres beside metres


def cautions(
    settings: Settings, pde: Sequence[Equation], problem: Problem, truth: Truth, outlines: Mapping[Key, Outline | Part]
) -> Iterator[str]:
    domain = problem.domain
    slit = 2 * np.pi - domain.extent[1] if "theta" in domain.axes and 1 not in domain.periodic else np.inf
    if slit < _NEARLY_A_TURN and not names_a_slit(settings):
        yield f"theta falls {slit:.2g} short of a whole turn, so the domain has a slit. To close it, end at 2*pi."
    for key, outline in outlines.items():
        drawn, box = np.ptp(outline.box, axis=0).max(), domain.extent[: outline.box.shape[1]].max()
        if max(drawn / box, box / drawn) > _OTHER_UNITS:
            what = f"The {'solid' if isinstance(outline, Part) else 'drawing'} {key[-1]}"
            yield f"{what} is {drawn:.3g} across, and the domain {box:.3g}. Check the units and 'scale'."
    by_region = "For unknowns that live in part of the domain, give each region its own equations under 'pde'."
    if any(map(switches_equations, pde)):
        yield f"A 'where' switches between equations, so their fluxes are not joined as they should be. {by_region}"
    elif any(map(lacks_divergence_form, pde)):
        yield (
            "A coefficient that jumps multiplies second derivatives, so the gradient is kept continuous. "
            "To conserve the flux, use the divergence form: div(k*grad(u)) instead of k*lap(u)."
            + f" {by_region}"
            * (len(problem.unknowns) > 1)
        )
    written = [*settings.define.values(), *settings.pde, *settings.boundary.values(), settings.initial, settings.final]
    if problem.is_complex and not problem.eigen and not re.search(r"\bI\b", str(written)):
        yield "A root or logarithm of a negative constant has made the problem complex. Check the signs."
    points = None if problem.moving else truth.reference_points
    if points is not None and (outside := len(problem.domain.outside(points))):
        yield f"{outside} of {len(points)} reference points are outside the domain, and are left out."
