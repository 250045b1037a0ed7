"""Seeded random problems of kinds that have fooled the error estimate, with answers that piranns did not make."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from piranns_cli.config.source import read_source

PLANE_STRAIN = {
    "sxx": "lam*(dx(u) + dy(v)) + 2*dx(u)",
    "syy": "lam*(dx(u) + dy(v)) + 2*dy(v)",
    "sxy": "dy(u) + dx(v)",
}
FREE = ["sxx*nx + sxy*ny = 0", "sxy*nx + syy*ny = 0"]


def saturating_reaction(random, overrides):
    """c'' = a c / (K + c), whose pole at c = -K a Newton step overshoots. The answer is by shooting, for log c."""
    a, K = 10 ** random.uniform(0.3, 1.7), 10 ** random.uniform(-2.5, -1)
    x = np.linspace(0, 1, 401)

    def logarithm(start):
        slopes = lambda _, y: [y[1], a / (K + np.exp(y[0])) - y[1] ** 2]  # noqa: E731
        return solve_ivp(slopes, (0, 1), [start, 0], "DOP853", x, rtol=1e-13, atol=1e-13).y[0]

    config = {"domain": {"x": [0, 1]}, "pde": f"dx(u, 2) = {a}*u/({K} + u)", "guess": random.uniform(0.2, 1)}
    source = read_source(config | {"boundary": {"xmin": "dx(u) = 0", "xmax": "u = 1"}}, overrides)
    source.reference = {"x": x, "u": np.exp(logarithm(brentq(lambda start: logarithm(start)[-1], -200, 0, xtol=1e-13)))}
    return source, {}


def free_corner(random, overrides):
    """A plate with two adjacent free edges and no condition where they meet, which has many solutions."""
    nu, held = random.uniform(0.1, 0.45), random.choice(["dn(u) = 0", "lap(u) = 0"])
    free = {
        f"{a}max": [f"d{a}(u, 2) + {nu}*d{b}(u, 2) = 0", f"d{a}(u, 3) + {2 - nu}*d{a}(d{b}(u, 2)) = 0"]
        for a, b in ("xy", "yx")
    }
    config = {"domain": {"x": [0, random.uniform(0.7, 2)], "y": [0, 1]}, "pde": "lap(lap(u)) = 1"}
    return read_source(config | {"boundary": free | {"all": ["u = 0", held]}}, overrides), {}


def elastic_notch(random, overrides):
    """Williams's symmetric field at a notch with free faces. The material fills the angles from -a to a."""
    a, nu = random.uniform(0.6, 0.9) * np.pi, random.uniform(0.1, 0.45)
    power = brentq(lambda p: np.sin(2 * p * a) + p * np.sin(2 * a), 0.5, 0.99)
    q, kappa = -np.cos((power - 1) * a) / np.cos((power + 1) * a), 3 - 4 * nu
    size, angle = f"(x^2 + y^2)^{power / 2}", "atan2(y, x)"
    exact = {
        "u": f"{size}*({kappa - q * (power + 1)}*cos({power}*{angle}) - {power}*cos({power - 2}*{angle}))",
        "v": f"{size}*({kappa + q * (power + 1)}*sin({power}*{angle}) + {power}*sin({power - 2}*{angle}))",
    }
    notch = [[0, 0], *([9 * np.cos(a), sign * 9 * np.sin(a)] for sign in (1, -1))]
    low, high = -random.uniform(0.5, 1, 2), random.uniform(0.5, 1, 2)
    config = {
        "define": {"lam": 2 * nu / (1 - 2 * nu)} | PLANE_STRAIN,
        "unknowns": ["u", "v"],
        "domain": {"x": [low[0], high[0]], "y": [low[1], high[1]], "remove": {"notch": {"polygon": notch}}},
        "pde": ["div([sxx, sxy]) = 0", "div([sxy, syy]) = 0"],
        "boundary": {"notch": FREE, "all": [f"{name} = {value}" for name, value in exact.items()]},
        "exact": exact,
    }
    return read_source(config, overrides), {}


def one_way_switch(random, overrides):
    """A diode that conducts only briefly at each crest, or a mass that only just touches a stop."""
    cycles, hard = random.uniform(4, 12), 10 ** random.uniform(2, 3.5)
    rate, depth = 2 * np.pi * cycles, 10 ** random.uniform(-3, -1)
    if random.random() < 0.5:
        pde, start = f"dt(u) = {hard}*max(sin({rate}*t) - u, 0) - {depth}*u", {"u": 0.99}
        slopes = lambda t, y: [hard * max(np.sin(rate * t) - y[0], 0) - depth * y[0]]  # noqa: E731
    else:
        pde, start = f"dt(u, 2) = -{rate**2}*(u + {hard}*max(u - {1 - depth}, 0))", {"u": 0, "dt(u)": rate}
        slopes = lambda _, y: [y[1], -(rate**2) * (y[0] + hard * max(y[0] - 1 + depth, 0))]  # noqa: E731
    config = {"domain": {"t": [0, 1]}, "pde": pde, "initial": [f"{name} = {value}" for name, value in start.items()]}
    source, t = read_source(config, overrides), np.linspace(0, 1, 2001)
    truth = solve_ivp(slopes, (0, 1), list(start.values()), "DOP853", t, rtol=1e-13, atol=1e-14, max_step=3e-4)
    source.reference = {"t": t, "u": truth.y[0]}
    return source, {}


def hidden_roughness(random, overrides):
    """A smooth solution with a faint rough part, under one of several operators on one of several shapes."""
    uniform, k = random.uniform, random.uniform(10, 60)
    a, b, power = uniform(0.3, 0.7), uniform(0.3, 0.7), uniform(0.6, 2.5)
    shapes = [
        {},
        {"remove": {"hole": f"(x - {a})^2 + (y - {b})^2 < {uniform(0.05, 0.25)}^2"}},
        {"remove": {"notch": {"polygon": [[a, b], [-1, uniform(-0.5, 0.2)], [uniform(-0.5, 0.2), -1]]}}},
        {"keep": {"below": f"y < 0.8 + {10 ** uniform(-3, -1.3)}*sin({k / 2}*x)"}},
    ]
    rough = [
        f"(x^2 + y^2)^{power / 2}*cos({power}*atan2(y, x))",
        f"log((x - {a})^2 + (y + {10 ** uniform(-2.5, -1)})^2)",
        f"sin({k}*x)*exp(-{k}*y)",
        f"tanh({k / 2}*(x + {uniform(-1, 1)}*y - {a}))",
    ]
    operators = [
        "lap(u - w) = 0",
        f"div(exp({uniform(1, 4)}*sin(3*x)*y)*grad(u - w)) = 0",
        f"lap(u - w) + {uniform(3, 20)}^2*(u - w) = 0",
        f"{10 ** uniform(-2, -1)}*lap(u - w) = (1 + y)*dx(u - w)",
        "div((1 + u^2)*grad(u)) = div((1 + w^2)*grad(w))",
    ]
    conditions = [{"all": "u = w"}, {"all": "dn(u - w) = w - u"}, {"xmax": "u = w", "all": "dn(u - w) = 0"}]
    shape, part, pde, boundary = (own[random.integers(len(own))] for own in (shapes, rough, operators, conditions))
    solution = f"sin({uniform(1, 6)}*x + {uniform(-5, 5)}*y + 1) + {10 ** uniform(-5, -1)}*{part}"
    config = {"define": {"w": solution}, "domain": {"x": [0, 1], "y": [0, 1]} | shape, "pde": pde, "boundary": boundary}
    return read_source(config | {"exact": "w"}, overrides), {}


# Each makes a source, and the true values of its outputs, from a generator.
FAMILIES = {
    "random saturating reactions": saturating_reaction,
    "random elastic notches": elastic_notch,
    "random one-way switches": one_way_switch,
    "random hidden roughness": hidden_roughness,
}
SINGULAR = {"random free corners": free_corner}  # these have no unique solution
