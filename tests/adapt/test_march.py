"""What `converged` promises of a march."""

import numpy as np
import pytest
from helpers import SQUARE, assert_converged, graded, study_of

from piranns_cli import solve
from piranns_cli.adapt.context import Context
from piranns_cli.adapt.time.budget import Budget
from piranns_cli.adapt.time.march import March
from piranns_cli.adapt.time.stepper import Stepper
from piranns_cli.adapt.verdict import Cause
from piranns_cli.forms.time.stage_loss import Scheme
from piranns_cli.space.features.family import Family

# The solution stands still, and any error in its mean grows as e^t.
UNSTABLE = {
    "domain": {"x": [0, 1], "t": [0, 22]},
    "pde": "dt(u) = dx(u, 2) + u - exp(x) - 1",
    "boundary": {"all": "dx(u) = exp(x)/2"},
    "initial": "u = exp(x)/2 + 1",
    "exact": "exp(x)/2 + 1",
    "partition": [1, 11],
}


@pytest.mark.parametrize(
    ("bound", "passes", "finished", "cause"),
    [
        (0.9e-6, 1, True, Cause.CONFIRMED),
        (1.1e-6, 1, True, None),
        (1.1e-6, 4, True, Cause.ERROR_GROWTH),
        (1e-9, 1, False, None),
    ],
)
def test_a_march_converges_only_at_its_end_and_within_its_bound(bound, passes, finished, cause):
    study, one = study_of(UNSTABLE), np.ones(1)
    budget = Budget(1e-6, 0, one, bound**2 * one, 0 * one, one, one, 0 * one, passes=passes)
    verdict = March(study.problem, Context(study.problem, study.method)).verdict(budget, finished)
    assert (verdict and verdict.cause) is cause


def test_a_march_that_gains_little_on_its_companion_has_a_larger_bound():
    def bound(ratio):
        budget = Budget(1e-6, 0, *np.zeros((6, 1)), ratio=ratio, carried=1e-6)
        budget.add(1.0, np.ones(1), np.full(1, 1e-12), np.ones(1), 1e-6, ratio)
        return budget.bound

    # With the companion's error e and the march's own q e, their difference may be as small as (1 - q) e.
    assert all(bound(q) > 1e-6 * q / (1 - q) for q in (0.01, 0.2, 0.5, 0.8))


HOLED = SQUARE | {"t": [0, 1], "remove": {"hole": "(x - 0.75)^2 + (y - 0.75)^2 < 0.02"}}
KINDS = {
    "wave": {"pde": "dt(u, 2) = lap(u)", "initial": ["u = 0", "dt(u) = 0"]},
    "dispersion": {"pde": "I*dt(u) = 0.03*lap(u)"},
    "transport": {"pde": "dt(u) + (y - 0.5)*dx(u) - (x - 0.5)*dy(u) = 0"},
    "heat": {"pde": "dt(u) = 0.01*lap(u)"},
    "heat, apart": {"pde": "dt(u) = 0.01*lap(u)"},
    "stirred heat round a hole, apart": {"domain": HOLED, "pde": "dt(u) + (y - 0.5)*dx(u) = 0.01*lap(u)"},
    "wave round a hole": {"domain": HOLED, "pde": "dt(u, 2) = lap(u)", "initial": ["u = 0", "dt(u) = 0"]},
}


def sizes_from_noise(keys, scheme, length, steps):
    study = study_of({"domain": SQUARE | {"t": [0, 1]}, "boundary": {"all": "u = 0"}, "initial": "u = 0"} | keys)
    stepper = Stepper(study.problem, Context(study.problem, study.method), Family(2, "sin", True), scheme)
    stepper.place(graded(study.problem.domain.section, 2, scheme.degree, (0.3, 0.3), 1), at_start=True)
    stepper.state = np.random.default_rng(0).normal(size=stepper.state.shape)
    for _ in range(steps):
        stepper.accept(stepper.attempt(0, length, None, 1e-6, 0))
        yield stepper.mean_squares(stepper.state[:1]).sum()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("length", [0.01, 0.3])
def test_steps_do_not_amplify_noise(kind, length):
    sizes = list(sizes_from_noise(KINDS[kind], Scheme(6, 3, "apart" in kind, "heat" in kind), length, 150))
    assert max(sizes[75:]) < max(sizes[:75])


def test_diffusion_forgets_the_modes_that_nearly_vanish_on_a_cut_cell():
    disc = {"domain": SQUARE | {"t": [0, 1], "keep": {"rim": "x^2 + y^2 < 0.6"}}, "pde": "dt(u) = lap(u)"}
    assert list(sizes_from_noise(disc, Scheme(10, 3, apart=True, damped=True), 0.1, 20))[-1] < 1e-30


def test_an_error_that_grows_is_carried_along():
    result = solve(UNSTABLE | {"tolerance": 1e-7})
    last = result.history[-1]
    assert result.status == "not_converged" and last["error_l2"] > 1e-8 and last["estimate"] > last["error_l2"] / 30


@pytest.mark.parametrize(
    "keys",
    [
        {"pde": "dt(u) = dx(u, 2) + 2*(u - 1)", "initial": "u = 1 + 1e-9*sin(x)"},
        {"pde": "dt(u) = dx(u, 2) + 2*(u - 1) + 1e-9*u^2*(u - 1)", "initial": "u = 1 + 1e-9*sin(x)"},
        {"pde": "dt(u, 2) = dx(u, 2) + 2*(u - 1)", "initial": ["u = 1 + 1e-9*sin(x)", "dt(u) = 1e-9*sin(x)"]},
        {"pde": "dt(u) = -2*dx(u, 2) - dx(u, 4)", "initial": "u = 1 + 1e-9*sin(x)"},
    ],
)
def test_a_small_disturbance_of_an_unstable_state_is_not_stepped_over(keys):
    config = {"domain": {"x": [0, "pi"], "t": [0, 21]}, "exact": "1 + 1e-9*sin(x)*exp(t)", "tolerance": 1e-2} | keys
    edges = ["u = 1", "dx(u, 2) = 0"] if "dx(u, 4)" in keys["pde"] else "u = 1"
    assert_converged(solve(config | {"boundary": {"all": edges}}), 1e-2)


def test_a_resumed_march_remembers_its_error(tmp_path):
    def interrupt(row):
        if row["time"][1] > 10:
            raise KeyboardInterrupt

    config = UNSTABLE | {"tolerance": 1e-2}
    with pytest.raises(KeyboardInterrupt):
        solve(config, tmp_path, on_iteration=interrupt)
    assert solve(config, tmp_path, resume=True).estimate == pytest.approx(solve(config).estimate, rel=0.05)
