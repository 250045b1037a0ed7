"""Whether the equations hold as the user wrote them. No weight and no stored Jacobian has a part in this.

An equation is unmet at a point if its residual R is both a large share of its own terms, and more than an error e of
the allowed size could leave at the element's highest wavenumber k: |R| > sum |c| e k^a over the terms c d^a u.
The second test spares equations whose terms are all zero, as those of lap(u) = 0 are for a linear u.
"""

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.weights import term_sizes
from piranns_cli.problem.forms import Form
from piranns_cli.problem.formula import Inputs
from piranns_cli.problem.symbols import Jet
from piranns_cli.space.patches import Patches

_SHARE = 0.1  # of its terms
_MOSTLY = 0.5  # of the points, by weight: beside a singular point no equation is ever met


def wavenumbers(patches: Patches) -> Array:
    """(points, axes): about the highest that each element's features have."""
    degrees = np.array([basis.degree for basis in patches.elements.bases])
    return patches.at_points((2 * degrees[:, None] / patches.elements.widths)[patches.element].T).T


def is_unmet(form: Form, at: Inputs, residuals: Array, weights: Array, rates: Array, errors: Array) -> bool:
    """For `residuals` (equations, n) at points with these wavenumbers (n, axes), and allowed `errors` (components,)."""
    slopes = np.nan_to_num(form.coefficients(at), posinf=0, neginf=0)
    terms = slopes * [at.unknowns[Jet(term.component, term.orders)] for term in form.terms]
    sums = form.equation_of == np.arange(len(form))[:, None]
    sizes = sums @ np.abs(terms) + np.abs(residuals - sums @ terms)
    allowed = sums @ term_sizes(form, np.abs(slopes) * errors[form.component_of, None], rates)
    return bool(((np.abs(residuals) > np.maximum(_SHARE * sizes, allowed)) @ weights > _MOSTLY * weights.sum()).any())
