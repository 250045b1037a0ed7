"""Every key of the method, under both methods, on a small problem of every kind."""

from itertools import product

import numpy as np
import pytest
from helpers import LINE, SQUARE, poisson

from piranns_cli import solve

TOLERANCE = 1e-3
IN_TIME = {"initial": "u = w", "exact": "w"}
CLAMPED = {"all": ["u = w", "dn(u) = dn(w)"]}
KINDS = {
    "line": poisson("sin(3*x)", LINE),
    "plane": poisson("sin(2*x + y)"),
    "solid": poisson("sin(x + y - z)", SQUARE | {"z": [0, 1]}),
    "time alone": {"define": {"w": "exp(-t)"}, "domain": {"t": [0, 1]}, "pde": "dt(u) = -u"} | IN_TIME,
    "time": poisson("exp(-t)*sin(x + 1)", LINE | {"t": [0, 1]}, pde="dt(u) = dx(u, 2)") | IN_TIME,
    "nonlinear line": poisson("sin(3*x)", LINE, pde="lap(u - w) = u^3 - w^3"),
    "nonlinear plane": poisson("sin(2*x + y)", pde="div((1 + u^2)*grad(u)) = div((1 + w^2)*grad(w))"),
    "beam": poisson("sin(3*x)", LINE, pde="dx(u - w, 4) = 0", boundary=CLAMPED),
    "plate": poisson("sin(2*x + y)", pde="lap(lap(u - w)) = 0", boundary=CLAMPED),
    "complex": poisson("exp(2*I*x)", LINE, pde="lap(u) + 4*u = 0", boundary={"xmin": "u = 1", "xmax": "dn(u) = 2*I*u"}),
    "curved": poisson("sin(2*x + y)", SQUARE | {"keep": {"disc": "x^2 + y^2 < 0.9"}}),
    "layers": poisson("where(x < 0.5, 3*x, 1 + x)", LINE, pde="dx(where(x < 0.5, 1, 3)*dx(u)) = 0"),
    "outputs": poisson("sin(2*x + y)", outputs={"flux": "integral(dn(u), xmin)", "peak": "maximum(u)"}),
}
ANSWERS = {"flux": -2 * np.sin(1), "peak": 1}
KEYS = [
    {},
    *({"network.activation": name} for name in ("tanh-bump", "gaussian", "sin")),
    {"network.sampling": "stratified"},
    {"network.shared": False},
    {"network.N": 120},
    {"network.M": 1.5},
    {"network.R": 1.5},
    {"penalties": {"boundary": 50, "value_jump": 200, "gradient_jump": 5}},
    {"penalties": "auto"},
    {"adapt.strategy": "uniform"},
    {"adapt.strategy": "enrich"},
    {"adapt.theta": 0.5},
]
QUICK = list(product(["line", "time alone"], KEYS))  # these are in `make test`
CASES = [
    pytest.param(kind, keys, id=f"{kind} {keys}", marks=() if (kind, keys) in QUICK else pytest.mark.slow)
    for kind, keys in product(KINDS, KEYS)
]


def assert_accurate(result):
    assert result.history[-1]["error_l2"] < TOLERANCE
    for name, entry in result.outputs.items():
        assert entry["value"] == pytest.approx(ANSWERS[name], rel=TOLERANCE)


@pytest.mark.parametrize(("kind", "keys"), CASES)
def test_auto_confirms_its_tolerance(kind, keys):
    result = solve(KINDS[kind] | {"tolerance": TOLERANCE}, overrides=keys)
    assert result.status == "converged", result.reason
    assert_accurate(result)


@pytest.mark.parametrize(("kind", "keys"), CASES)
def test_the_papers_method_runs_its_iterations(kind, keys):
    result = solve(KINDS[kind] | {"method": "paper", "partition": 2, "adapt": {"max_iterations": 2}}, overrides=keys)
    assert result.status == "completed" and len(result.history) == 2, result.reason
    assert_accurate(result)
