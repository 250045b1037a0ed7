"""The paper's qualitative claims, at small size."""

import numpy as np
import pytest
from helpers import CONFIGS, relative_error

from benchmarks import burgers_reference
from piranns_cli import solve
from piranns_cli.adapt.refine.marking import doerfler, level_for

RANGES = [0.5, 1, 1.5, 2, 3, 4, 6, 9]


def errors_against_range(k, partition=1):
    fixed = {"define.k": k, "network.N": 150, "partition": partition, "network.shared": True}
    return [solve(CONFIGS / "example1.yaml", overrides=fixed | {"network.M": M}).history[0]["error_l2"] for M in RANGES]


def smallest_elements(result):
    group = result._stored.group(len(result.history) - 1)
    widths = group["widths"][:, 0]
    return group["centres"][:][widths == widths.min()]


def test_the_best_range_is_interior_grows_with_the_wavenumber_and_shrinks_with_a_partition():
    slow, fast, divided = errors_against_range(2), errors_against_range(16), errors_against_range(16, 8)
    assert min(fast) < 0.1 * min(fast[0], fast[-1])
    assert np.argmin(slow) < np.argmin(fast) > np.argmin(divided)


def test_adaptive_beats_uniform_and_fixed_and_gathers_at_the_peak():
    adaptive = solve(CONFIGS / "example2.yaml", overrides={"adapt.max_iterations": 5})
    assert adaptive.status == "completed" and [row["elements"] for row in adaptive.history[:2]] == [16, 28]
    assert np.abs(smallest_elements(adaptive) - 0.5).max() < 0.125  # the peak is 2e-7 of its height there
    last = adaptive.history[-1]
    for strategy, solves, elements in (("uniform", 3, 256), ("enrich", 6, 16)):
        overrides = {"adapt.strategy": strategy, "adapt.max_iterations": solves}
        other = solve(CONFIGS / "example2.yaml", overrides=overrides).history[-1]
        assert other["elements"] == elements and other["dofs"] > last["dofs"]
        assert other["error_l2"] > 3 * last["error_l2"]


def test_refinement_gathers_at_the_corner_where_h1_converges_more_slowly():
    result = solve(CONFIGS / "example4.yaml", overrides={"adapt.max_iterations": 6})
    first, last = result.history[0], result.history[-1]
    assert np.abs(smallest_elements(result)).max() < 0.05
    assert last["error_l2"] / first["error_l2"] < last["error_h1"] / first["error_h1"] < 0.3


@pytest.mark.slow
def test_refinement_gathers_at_the_shock():
    result = solve(CONFIGS / "example5.yaml", overrides={"adapt.max_iterations": 6})
    assert np.abs(smallest_elements(result)[:, 0] - 0.5).max() < 1 / 16
    x = np.linspace(0, 1, 101)
    assert relative_error(result(x, 0.5), burgers_reference.cole_hopf(x, 0.5)) < 5e-3


def test_the_burgers_reference_agrees_with_the_cole_hopf_integral():
    reference = burgers_reference.etdrk4()
    assert reference.shape == (201, 101)
    for index in (1, 17, 30, 100):
        truth = burgers_reference.cole_hopf(burgers_reference.X, burgers_reference.T[index])
        assert reference[:, index] == pytest.approx(truth, abs=1e-9)


def test_the_papers_method_can_be_given_a_tolerance():
    result = solve(CONFIGS / "example2.yaml", overrides={"tolerance": 1e-4})
    assert result.status == "converged" and result.history[-1]["error_l2"] < 1e-4
    assert result.estimate == pytest.approx(result.history[-1]["error_l2"], rel=0.3)


def test_marking():
    indicators = np.array([1.0, 5, 3, 1])
    assert list(doerfler(indicators, 0.5)) == [False, True, False, False]
    assert list(doerfler(indicators, 0.51)) == [False, True, True, False]
    assert doerfler(indicators, 1).all()
    assert np.linalg.norm(np.minimum(indicators, level_for(indicators, 3))) == pytest.approx(3)
