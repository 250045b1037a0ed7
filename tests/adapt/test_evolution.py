import numpy as np
import pytest
from helpers import CONFIGS, SQUARE, assert_converged, relative_error
from scipy import special

from benchmarks.burgers_reference import cole_hopf
from piranns_cli import InputError, solve

STRIP = {"x": [0, 1], "t": [0, 1]}
RING = {"x": [0, "2*pi"], "t": [0, 2], "periodic": ["x"]}
CASES = {
    "many periods": {
        "domain": {"x": [0, 1], "t": [0, 30]},
        "pde": "dt(u, 2) = dx(u, 2)",
        "boundary": {"all": "u = 0"},
        "initial": ["u = sin(2*pi*x)", "dt(u) = 0"],
        "exact": "sin(2*pi*x)*cos(2*pi*t)",
    },
    "transport, where `all` is the inflow": {
        "domain": STRIP,
        "pde": "dt(u) = dx(u)",
        "boundary": {"all": "u = sin(9*(1 + t))"},
        "initial": "u = sin(9*x)",
        "exact": "sin(9*(x + t))",
    },
    "third order, periodic": {
        "domain": RING,
        "pde": "dt(u) + dx(u, 3) = 0",
        "initial": "u = sin(2*x)",
        "exact": "sin(2*x + 8*t)",
    },
    "fourth order, periodic": {
        "domain": RING,
        "pde": "dt(u) + dx(u, 4) = 0",
        "initial": "u = cos(x)",
        "exact": "cos(x)*exp(-t)",
    },
    "mixed derivative": {
        "domain": RING,
        "pde": "dt(u) - dt(dx(u, 2)) + dx(u) = 0",
        "initial": "u = sin(2*x)",
        "exact": "sin(2*x - 0.4*t)",
    },
    "first-order system": {
        "unknowns": ["p", "v"],
        "domain": STRIP,
        "pde": ["dt(p) + 1e5*dx(v) = 0", "dt(v) + 1e-5*dx(p) = 0"],
        "boundary": {"all": "v = 0"},
        "initial": ["p = cos(pi*x)", "v = 0"],
        "exact": {"p": "cos(pi*x)*cos(pi*t)", "v": "1e-5*sin(pi*x)*sin(pi*t)"},
    },
    "a source that is switched off": {
        "domain": STRIP,
        "pde": "dt(u) - dx(u, 2) = where(t < 0.37, cos(pi*x), 0)",
        "boundary": {"all": "dn(u) = 0"},
        "initial": "u = 0",
        "exact": "cos(pi*x)*(exp(-pi^2*max(t - 0.37, 0)) - exp(-pi^2*t))/pi^2",
    },
    "a capacity that jumps in time": {
        "domain": STRIP,
        "pde": "dt(where(t < 0.5, 1, 2)*u) = dx(u, 2)",
        "boundary": {"all": "dn(u) = 0"},
        "initial": "u = 1",
        "exact": "where(t < 0.5, 1, 0.5)",
    },
    "stiff kinetics": {
        "unknowns": ["a", "b"],
        "domain": STRIP,
        "pde": ["dt(a) = dx(a, 2) - 1e5*a", "dt(b) = dx(b, 2) + 1e5*a"],
        "boundary": {"all": ["dn(a) = 0", "dn(b) = 0"]},
        "initial": ["a = 1", "b = 0"],
        "exact": {"a": "exp(-1e5*t)", "b": "1 - exp(-1e5*t)"},
        "tolerance": 1e-4,
    },
    "errors that grow": {
        "domain": RING | {"t": [0, 8]},
        "pde": "dt(u) = dx(u, 2) + u",
        "initial": "u = sin(x)",
        "exact": "sin(x)",
    },
    "only time": {
        "domain": {"t": [0, 20]},
        "pde": "dt(u, 2) = -u",
        "initial": ["u = 0", "dt(u) = 1"],
        "exact": "sin(t)",
    },
    "a disc": {
        "define": {"w": "besselj(0, 2.404825557695773*sqrt(x^2 + y^2))"},
        "domain": {"x": [0, 1], "y": [0, 1], "t": [0, 0.1], "keep": {"rim": "x^2 + y^2 < 1"}},
        "pde": "dt(u) = lap(u)",
        "boundary": {"rim": "u = 0", "all": "dn(u) = 0"},
        "initial": "u = w",
        "exact": "w*exp(-2.404825557695773^2*t)",
        "tolerance": 1e-3,
    },
    "a drum": {
        "define": {"w": "besselj(0, 5.520078110286311*sqrt(x^2 + y^2))"},
        "domain": {"x": [0, 1], "y": [0, 1], "t": [0, 0.3], "keep": {"rim": "x^2 + y^2 < 1"}},
        "pde": "dt(u, 2) = lap(u)",
        "boundary": {"rim": "u = 0", "all": "dn(u) = 0"},
        "initial": ["u = w", "dt(u) = 0"],
        "exact": "w*cos(5.520078110286311*t)",
    },
    "two materials in a plate": {
        "define": {"k": "2*atan(sqrt(5))", "w": "where(x < 1, sin(k*x)/sin(k), sin(k*(2 - x)/2)/sin(k/2))"},
        "domain": {"x": [0, 2], "y": [0, 1], "t": [0, 0.3]},
        "pde": "dt(u) = div(where(x < 1, 1, 4)*grad(u))",
        "boundary": {"xmin": "u = 0", "xmax": "u = 0", "all": "dn(u) = 0"},
        "initial": "u = w",
        "exact": "w*exp(-k^2*t)",
    },
    "a chemical wave in a plane": {
        "define": {"r": "u^2 + v^2", "phase": "x + y - 0.64*t"},
        "unknowns": ["u", "v"],
        "domain": {"x": [0, "2*pi"], "y": [0, "2*pi"], "t": [0, 2], "periodic": ["x", "y"]},
        "pde": ["dt(u) = 0.18*lap(u) + (1 - r)*u + r*v", "dt(v) = 0.18*lap(v) + (1 - r)*v - r*u"],
        "initial": ["u = 0.8*cos(x + y)", "v = 0.8*sin(x + y)"],
        "exact": {"u": "0.8*cos(phase)", "v": "0.8*sin(phase)"},
        "tolerance": 1e-4,
    },
    "a stiff exchange in a plane": {
        "define": {"w": "cos(pi*x)*cos(pi*y)*exp(-2*pi^2*t)"},
        "unknowns": ["a", "b"],
        "domain": SQUARE | {"t": [0, 0.1]},
        "pde": ["dt(a) = lap(a) + 1e4*(b - a)", "dt(b) = lap(b) + 1e4*(a - b)"],
        "boundary": {"all": ["dn(a) = 0", "dn(b) = 0"]},
        "initial": ["a = 2*cos(pi*x)*cos(pi*y)", "b = 0"],
        "exact": {"a": "w*(1 + exp(-2e4*t))", "b": "w*(1 - exp(-2e4*t))"},
        "tolerance": 1e-4,
    },
    "three space axes": {
        "define": {"w": "sin(x + y/2 - z)*exp(-2.25*t)"},
        "domain": SQUARE | {"z": [0, 1], "t": [0, 0.2]},
        "pde": "dt(u) = lap(u)",
        "boundary": {"all": "u = w"},
        "initial": "u = w",
        "exact": "w",
        "tolerance": 1e-3,
    },
}


@pytest.mark.parametrize("name", CASES)
def test_known_solutions(name):
    assert_converged(solve(CASES[name]), CASES[name].get("tolerance", 1e-6))


def test_steps_make_one_solution():
    result, x = solve(CONFIGS / "burgers.yaml"), np.linspace(0, 1, 401)
    ends = [row["time"][1] for row in result.history]
    assert result.status == "converged" and len(ends) > 1
    for t in (*ends, 0.123, 0.777):
        assert relative_error(result(x, t), cole_hopf(x, t)) < 1e-7
    assert np.isnan(result(0.5, 1.01))


def test_the_partition_stays_small_however_long_the_forcing_lasts():
    config = {"define": {"w": "sin(3*t + 2*x)"}, "domain": STRIP | {"t": [0, 100]}, "pde": "dt(u - w) = dx(u - w, 2)"}
    result = solve(config | {"boundary": {"all": "u = w"}, "initial": "u = w", "exact": "w"})
    assert_converged(result, 1e-6)
    assert max(row["elements"] for row in result.history) <= 4


def test_the_partition_coarsens_as_a_spot_spreads():
    config = {"define": {"w": "exp(-x^2/(4*(t + 1e-5)))/sqrt(t + 1e-5)"}, "domain": {"x": [-1, 1], "t": [0, 1]}}
    result = solve(config | {"pde": "dt(u) = dx(u, 2)", "boundary": {"all": "u = w"}, "initial": "u = w", "exact": "w"})
    assert_converged(result, 1e-6)
    assert result.history[-1]["elements"] < result.history[0]["elements"] / 2


@pytest.mark.parametrize("seed", range(5))
def test_a_narrow_pulse_keeps_its_mass(seed):
    random = np.random.default_rng(seed)
    width, speed, place = 10 ** random.uniform(-2.5, -1.5), random.uniform(-1, 1), random.uniform(0.3, 0.7)
    config = {"domain": STRIP | {"periodic": ["x"]}, "pde": f"dt(u) + {speed}*dx(u) = 1e-5*dx(u, 2)", "tolerance": 1e-3}
    result = solve(config | {"initial": f"u = exp(-((x - {place})/{width})^2)"})
    x = np.arange(4000) / 4000
    assert result.status == "converged"
    for t in (0.1, 0.55, 1):
        assert result(x, t).mean() == pytest.approx(width * np.sqrt(np.pi), rel=3e-3)
        assert x[np.argmax(result(x, t))] == pytest.approx((place + speed * t) % 1, abs=width / 2)


def test_a_price_runs_backward_from_its_final_value():
    config = {"domain": {"z": [0, "pi"], "t": [0, 1]}, "pde": "dt(u) + dz(u, 2) = 0", "boundary": {"all": "u = 0"}}
    assert_converged(solve(config | {"final": "u = sin(z)", "exact": "sin(z)*exp(t - 1)"}), 1e-6)
    with pytest.raises(InputError, match="give 'final'"):
        solve(config | {"initial": "u = sin(z)"})


def test_a_latent_heat_cannot_be_stepped_over():
    """Insulated and evenly heated, the enthalpy grows as t whatever its steep part."""
    config = {"define": {"H": "u + 2*tanh(200*(u - 1))"}, "domain": {"t": [0, 8]}, "pde": "dt(H) = 1"}
    result = solve(config | {"initial": "u = 0", "tolerance": 1e-5})
    assert result.status == "converged" and result(8) == pytest.approx(4, rel=1e-5)


def test_dry_soil_takes_up_water_as_the_root_of_time():
    config = {"domain": STRIP | {"t": [0, 0.04]}, "pde": "dt(u) = dx(exp(5*(u - 1))*dx(u))", "initial": "u = 0"}
    result = solve(config | {"boundary": {"xmin": "u = 1", "xmax": "dn(u) = 0"}, "tolerance": 1e-2})
    x = (np.arange(2000) + 0.5) / 2000
    assert result.status == "converged" and result(x, 0.04).mean() == pytest.approx(2 * result(x, 0.01).mean(), 1e-2)


@pytest.mark.parametrize("end", [0.1, 1e5])
def test_initial_data_may_disagree_with_the_boundary(end):
    config = {"domain": STRIP | {"t": [0, end]}, "pde": "dt(u) = dx(u, 2)", "boundary": {"all": "u = 0"}}
    result = solve(config | {"initial": "u = 1", "tolerance": 1e-4})
    x, n = np.linspace(0, 1, 101), np.pi * np.arange(1, 99, 2)[:, None]
    assert result.status == "converged"
    assert relative_error(result(x, 0.01), (4 / n * np.sin(n * x) * np.exp(-0.01 * n**2)).sum(axis=0)) < 1e-4


def test_a_quenched_cylinder_takes_one_pass():
    domain = SQUARE | {"t": [0, 0.5], "keep": {"rim": "x^2 + y^2 < 1"}}
    config = {"domain": domain, "pde": "dt(u) = lap(u)", "boundary": {"rim": "u = 0", "all": "dn(u) = 0"}}
    result = solve(config | {"initial": "u = 1", "tolerance": 1e-2})
    r, roots = np.linspace(0, 0.999, 200), special.jn_zeros(0, 5)[:, None]
    series = (2 / (roots * special.j1(roots)) * special.j0(roots * r) * np.exp(-0.5 * roots**2)).sum(axis=0)
    assert result.status == "converged" and [row["time"][0] for row in result.history].count(0) == 1
    assert relative_error(result(0.8 * r, 0.6 * r, 0.5), series) < 1e-3


def test_a_shock_without_viscosity_is_recognised():
    config = {"domain": RING, "pde": "dt(u) + dx(u^2/2) = 0", "initial": "u = sin(x)", "tolerance": 1e-2}
    result = solve(config)
    assert result.status == "not_converged" and "viscosity" in result.reason
    assert result(np.pi / 2 + 0.5, 0.5) == pytest.approx(1, rel=1e-3) and result.history[-1]["time"][1] < 1.1


def test_the_square_of_a_modulus_can_be_differentiated():
    wave = {"domain": RING, "pde": "I*dt(u) + dx(u, 2) = -u*dx(abs(u)^2, 2)", "initial": "u = exp(I*x)"}
    assert_converged(solve(wave | {"exact": "exp(I*(x - t))"}), 1e-6)


def test_a_solution_that_blows_up_is_not_called_converged():
    result = solve({"domain": RING, "pde": "dt(u) = dx(u, 2) + u^2", "initial": "u = 1", "adapt": {"max_seconds": 4}})
    assert result.status == "not_converged" and result(1, 0.5) == pytest.approx(2, rel=1e-4)


def test_an_unsteady_pressure_has_mean_zero_at_each_time():
    config = {
        "define": {"a": "sin(t + 1)*y^2", "b": "t*x"},
        "unknowns": ["u", "v", "p"],
        "domain": SQUARE | {"t": [0, 0.5]},
        "pde": ["dt([u - a, v - b]) - lap([u - a, v - b]) + grad(p) = [exp(t), 0]", "div([u, v]) = 0"],
        "boundary": {"all": ["u = a", "v = b"]},
        "initial": ["u = a", "v = b"],
        "exact": {"u": "a", "v": "b", "p": "exp(t)*(x - 0.5)"},
        "partition": 1,
        "tolerance": 1e-4,
    }
    assert_converged(solve(config), 1e-4)


def test_a_packet_runs_from_small_starting_cells_into_large_ones():
    """The barrier's planes make cells of very different sizes, and a jump between those would never die away."""
    config = {"unknowns": ["psi"], "domain": {"x": [-40, 60], "t": [0, 1.2]}, "boundary": {"all": "psi = 0"}}
    config |= {"pde": "I*dt(psi) = -dx(psi, 2)/2 + where(abs(x) < 1, 25, 0)*psi", "tolerance": 1e-3}
    config |= {"initial": "psi = (2*pi)^(-1/4)*exp(-(x + 9)^2/4 + 10*I*x)", "outputs": {"mass": "integral(abs(psi)^2)"}}
    result = solve(config | {"adapt": {"max_elements": 150}})
    assert result.status == "converged" and result.outputs["mass"]["value"] == pytest.approx(1, rel=1e-3)
