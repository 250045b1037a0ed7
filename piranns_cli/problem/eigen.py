"""An eigenvalue problem A u + lambda B u = 0. Its forms read lambda as they read a found number."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from piranns_cli.problem.formula import Formula
from piranns_cli.problem.found import Series


@dataclass(frozen=True, eq=False)
class Eigen:
    name: str
    count: int
    near: complex | None  # None asks for the lowest real parts
    parts: list[Series]  # the real part, and in a complex problem the imaginary one
    metric: Formula  # of the L2 norm
    as_complex: Callable[[], Any]  # the same problem with complex unknowns, for when its modes turn out so

    @property
    def value(self) -> complex:
        return complex(*(part.coefficients[0] for part in self.parts))

    def parts_with(self, value: complex) -> list[Series]:
        return [replace(part, coefficients=np.array([own])) for part, own in zip(self.parts, (value.real, value.imag))]
