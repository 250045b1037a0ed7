"""The bound and the verdicts, on sequences whose errors are known."""

from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest
from built import STABLE, assessment
from helpers import ROD, solved_on, space_on, study_of

from piranns_cli.adapt.estimate.assessment import compared, estimate, with_hidden_singular_points
from piranns_cli.adapt.estimate.stability import Stability, stability
from piranns_cli.adapt.method import Method
from piranns_cli.adapt.stopping import history_row, judge, judge_budget, judge_progress
from piranns_cli.adapt.verdict import Cause

PROBLEM = study_of(ROD).problem
SPACE = space_on(PROBLEM.domain, 4, 8)


def enriched(old_error, rate, optimism=1.0, **fields):
    """After an enrichment solve that multiplies the error by `rate`. Residuals understate it by `optimism`."""
    new = assessment(rate * old_error / optimism, (1 - rate) * old_error, enriched=True, stability=STABLE, **fields)
    return compared(new, assessment(old_error / optimism))


@pytest.mark.parametrize("optimism", [0.1, 1, 1e3])
@pytest.mark.parametrize("rate", [1e-3, 0.05, 0.3, 0.5, 0.7])
def test_the_bound_is_three_times_the_error_of_a_geometric_sequence(rate, optimism):
    now = enriched(1e-3, rate, optimism)
    assert estimate(now, first=False) == pytest.approx(rate * 1e-3)
    assert now.bound == pytest.approx(max(3 * rate, (1 - rate) / 2) * 1e-3)


def test_only_an_enrichment_solve_gives_a_bound():
    assert compared(assessment(1e-9, 1e-3), assessment(1e-3)).bound == np.inf


@pytest.mark.parametrize("field", ["aliased", "trespass"])
def test_what_happens_between_the_points_counts(field):
    assert enriched(1e-9, 0.01, **{field: 1e-3}).bound >= 1e-3


def test_an_estimate_that_rests_on_nothing_is_unknown():
    assert assessment(1e-3, estimate=1e-3).reported == 1e-3
    assert [assessment(1e-3, **{name: False}).reported for name in ("fair", "settled")] == [None, None]


def test_at_the_floor_the_bound_is_no_less_than_the_change():
    now = compared(assessment(1e-14, 1e-11, enriched=True, floored=True), assessment(1e-14))
    assert now.bound == pytest.approx(3e-11)


def test_an_error_from_afar_falls_no_faster_than_the_residual():
    now = assessment(1e-12, change=1e-3, enriched=True, ratio=0.5)
    assert 1e-4 < estimate(now, first=False) < 1e-3
    cores = np.array([True, False, False, False])
    assert estimate(assessment(1e-12, changes=1e-6 * cores[None], cores=cores), first=False) == pytest.approx(1e-3)


@pytest.mark.parametrize(
    ("weakest", "least"),
    [
        ({"floor": 1e-5}, 1e-5),
        ({"blur": 1e-12, "smallest": 1e-4}, 1e-4),
        ({"damping_bias": 1e-5}, 1e-5),
        ({"imbalance": -1e-5}, 1e-5),
        ({"smallest": 1e-9, "relative": 9e-7}, 1e-4),
    ],
    ids=["rounding", "a mode lost to rounding", "damping", "imbalance", "locking"],
)
def test_what_two_solves_could_share_forbids_convergence(weakest, least):
    now = enriched(1e-9, 0.01)
    assert judge(PROBLEM, now, 1e-6).cause is Cause.CONFIRMED
    now = replace(now, stability=replace(STABLE, **weakest))
    assert now.bound >= 0.99 * least and judge(PROBLEM, now, 1e-6) is None


@pytest.mark.parametrize("fields", [{"accounted": np.zeros(4)}, {"settled": False}])
def test_a_residual_that_is_smooth_or_not_a_least_one_counts_in_full(fields):
    now = enriched(1e-5, 0.01, **fields)
    assert replace(now, stability=replace(STABLE, smallest=1e-3)).bound == pytest.approx(1e-4)


def test_an_unsettled_solve_is_no_further_off_than_the_one_before_and_their_difference():
    old = assessment(1e-8, enriched=True, stability=STABLE)
    new = assessment(1e-9, change=1e-7, enriched=True, stability=STABLE, settled=False, residual=1e-5)
    assert compared(new, old).terms.smooth_residual == pytest.approx(1.1e-7)


@pytest.mark.parametrize(("rate", "sluggish"), [(0.05, False), (0.4, True)])
def test_a_residual_that_wider_features_hardly_lower_shows_a_singular_point(rate, sluggish):
    now = replace(enriched(1e-7, rate), stability=replace(STABLE, smallest=1e-3))
    now = with_hidden_singular_points(now, SPACE, np.array([now.residual, 0, 0, 0]))
    assert (now.bound > 1e-6) == sluggish and list(now.spectrum.rate > 0.5) == [sluggish, False, False, False]


def test_the_probe_finds_the_smallest_singular_value_its_floor_and_the_damping():
    """Of u'' + k^2 u, which is pi^2 - k^2 on sin(pi x)."""
    found = []
    for gap in (1e-3, 1e-6):
        problem = study_of(ROD | {"pde": f"dx(u, 2) + (1 - {gap})*pi^2*u = 1"}).problem
        step = solved_on(problem, space_on(problem.domain, 4, 12), None, None)
        sizes = np.sqrt(np.mean(step.solution.values**2, axis=1))
        found.append(stability(step, step.loss.weakest(step.minimum), sizes, True, None))
    assert found[0].smallest / found[1].smallest == pytest.approx(1e3, rel=0.01)
    assert found[1].floor > 1e-16 / 1e-6 and found[1].damping_bias > 1e3 * found[0].damping_bias > 0


def test_convergence_needs_the_bound_and_a_singular_value_that_has_settled():
    now = enriched(1e-3, 0.01)
    assert judge(PROBLEM, now, 1.01 * now.bound).status == "converged"
    assert judge(PROBLEM, now, 0.99 * now.bound) is None
    assert judge(PROBLEM, replace(now, stability=replace(STABLE, steady=False)), 0.1) is None


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"stability": Stability(1e-12, 1e-12, noise=1e-12, peak=np.zeros(1)), "residual": 1e-13}, Cause.NOT_UNIQUE),
        ({"accounted": np.zeros(4), "ratio": 1.0}, Cause.NO_SOLUTION),
        ({"accounted": np.zeros(4), "ratio": 1.0, "stability": Stability(1e-8, 1e-8)}, Cause.ILL_CONDITIONED),
        ({"stability": replace(STABLE, imbalance=1e-3, incompatible=True)}, Cause.NO_SOLUTION),
    ],
)
def test_a_fault_in_the_problem_has_its_cause(fields, cause):
    verdict = judge(PROBLEM, replace(enriched(1e-3, 0.01), **fields), 1e-6)
    assert verdict.cause is cause and verdict.hopeless and verdict.status == "not_converged"


def test_a_run_goes_on_only_while_it_gains():
    def after(errors):
        history = np.vstack([history_row(assessment(error, estimate=error), False) for error in errors])
        return judge_progress(PROBLEM, SPACE, assessment(errors[-1]), history, 1e-12)

    assert after(0.5 ** np.arange(20)) is None
    assert after(np.full(8, 1e-3)).cause is Cause.STAGNATION


def test_budgets_have_their_causes():
    assert judge_budget(Method(max_iterations=3), 2, np.inf, "") is None
    assert judge_budget(Method(max_iterations=3), 3, np.inf, "").cause is Cause.MAX_ITERATIONS
    assert judge_budget(Method(max_iterations=3, tolerance=None), 3, np.inf, "").status == "completed"
    assert judge_budget(Method(), 1, -np.inf, "").cause is Cause.MAX_SECONDS


def test_an_assessment_cannot_be_changed():
    with pytest.raises(FrozenInstanceError):
        assessment(1e-3).estimate = 0
