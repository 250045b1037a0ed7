import numpy as np
import pytest

from piranns_cli.linalg.resolvent import Krylov


@pytest.mark.parametrize("unknowns", [30, 400])
def test_a_kept_basis_solves_one_sylvester_equation_after_another(unknowns):
    """The oracle is U + A U S^T = b, as one dense system. The larger size makes the basis start again."""
    random = np.random.default_rng(0)
    modes = np.linalg.qr(random.normal(size=(unknowns, unknowns)))[0]
    resolvent = modes / (1 + 0.01 * np.arange(unknowns) ** 2) @ modes.T
    krylov = Krylov(lambda vectors: vectors @ resolvent.T, unknowns)
    for scale in (1, 0.3, 4):
        mix, data = (
            scale * np.array([[1, 0.5, 0], [-2, 1, 1], [0, 0.3, 2]]) - np.eye(3),
            random.normal(size=(3, unknowns)),
        )
        oracle = np.linalg.solve(np.eye(3 * unknowns) + np.kron(mix, resolvent), data.ravel())
        assert krylov.solve(mix, data, 1e-10).ravel() == pytest.approx(oracle, abs=1e-8)
