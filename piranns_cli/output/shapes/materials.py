"""The materials as a user thinks of them: zones in which the equations are the same count as one."""

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.config.build import Study
from piranns_cli.problem.domain import OUTSIDE
from piranns_cli.problem.formula import Formula, Inputs

_TRIALS = 4  # points at which the equations of two zones are compared


class Materials:
    def __init__(self, study: Study):
        self._domain, self._pde, self._known = study.problem.domain, study.problem.pde, dict[bytes, int]()
        sheets = dict.fromkeys([*study.laws.kept, *(sheet for sheet, _ in study.laws.loaded)])
        self.sheets = [Formula([sheet.level, sheet.narrowing]) for sheet in sheets]

    def __call__(self, points: Array) -> Array:
        """A number for each point's material, or OUTSIDE."""
        zones = self._domain.zones(points)
        if not self._domain.materials:
            return zones
        distinct, inverse = np.unique(zones, return_inverse=True)
        return np.array([self._number(zone) for zone in distinct.tolist()], int)[inverse]

    def _number(self, zone: int) -> int:
        if zone == OUTSIDE:
            return OUTSIDE
        domain, form, random = self._domain, self._pde.residuals, np.random.default_rng(0)
        points = random.uniform(domain.low, domain.high, (_TRIALS, domain.dimension))
        at = Inputs(points, None, np.full(_TRIALS, zone), {jet: random.uniform(0.5, 1, _TRIALS) for jet in form.jets})
        return self._known.setdefault(np.nan_to_num(form(at)).tobytes(), len(self._known))
