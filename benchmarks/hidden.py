"""Seeded random problems in which something lies between the points or the steps. piranns made none of the answers.

Each family has several kinds, and a kind takes a generator to a problem and the true values of its outputs.
"""

import tempfile
from pathlib import Path

import numpy as np
from scipy.integrate import quad
from scipy.optimize import brentq, least_squares
from scipy.special import erf

from piranns_cli.config.source import read_source

LINE, SQUARE = {"x": [0, 1]}, {"x": [0, 1], "y": [0, 1]}
LOWEST = {"eigen": {"name": "s", "count": 1}}


def pulse(random, axis, centre, width):
    """One of several narrow shapes, each of area one."""
    s = f"(({axis} - {centre})/{width})"
    shapes = [f"exp(-{s}^2)/sqrt(pi)", f"sech({s})^2/2", f"(erf({s} + 3) - erf({s} - 3))/12", f"max(1 - abs({s}), 0)"]
    return f"{shapes[random.integers(len(shapes))]}/{width}"


def dose(random):
    rate = pulse(random, "t", random.uniform(2, 8), 10 ** random.uniform(-4, -1))
    return {"domain": {"t": [0, 10]}, "pde": f"dt(u) = {rate}", "initial": "u = 1", "outputs": {"a": "u"}}, {"a": 2}


def daily_doses(random):
    days, rate = int(random.integers(5, 30)), pulse(random, "mod(t, 1)", random.uniform(0.3, 0.7), 0.005)
    config = {"domain": {"t": [0, days]}, "pde": f"dt(u) = {rate}", "initial": "u = 1", "outputs": {"a": "u"}}
    return config, {"a": 1 + days}


def flash_on_a_wall(random):
    flux = pulse(random, "t", random.uniform(0.3, 0.7), 10 ** random.uniform(-3, -2))
    config = {"domain": LINE | {"t": [0, 1]}, "pde": "dt(u) = dx(u, 2)", "initial": "u = 1"}
    return config | {"boundary": {"xmin": f"dn(u) = {flux}", "xmax": "dn(u) = 0"}, "outputs": {"a": "mean(u)"}}, {
        "a": 2
    }


def spot_on_an_edge(random):
    flux = pulse(random, "x", random.uniform(0.2, 0.8), 10 ** random.uniform(-4, -2))
    config = {"domain": SQUARE, "pde": "u - lap(u) = 1", "boundary": {"ymax": f"dn(u) = {flux}", "all": "dn(u) = 0"}}
    return config | {"outputs": {"a": "integral(u)"}}, {"a": 2}


def metered_tank(random):
    level = f"1 + erf((t - {(centre := random.uniform(0.3, 0.7))})/1e-3) - erf((t - {centre + 0.01})/1e-3)"
    config = {"domain": {"t": [0, 1]}, "find": {"q": {"over": ["t"]}}, "pde": "dt(u) = q", "initial": "u = 0"}
    return config | {"constraints": f"q = {level}", "outputs": {"a": "u"}}, {"a": 1.02}


def latent_heat(random):
    """c(u) du/dt = -u, so the time to cool to a level is the integral of c / u."""
    middle, width, heat = random.uniform(0.5, 0.8), 10 ** random.uniform(-4, -1.5), random.uniform(0.05, 0.3)
    s, sech = f"((u - {middle})/{width})", lambda z: 2 * np.exp(-abs(z)) / (1 + np.exp(-2 * abs(z)))
    shape, values = [
        (f"where(-1 < {s} < 1, 1/2, 0)", lambda z: 0.5 * (abs(z) < 1)),
        (f"(where({s} > -1, 1, 0) - where({s} > 1, 1, 0))/2", lambda z: 0.5 * (abs(z) < 1)),
        (f"sech(3*{s})^2*3/2", lambda z: 1.5 * sech(3 * z) ** 2),
        (f"(erf(4*{s} + 4) - erf(4*{s} - 4))/4", lambda z: (erf(4 * z + 4) - erf(4 * z - 4)) / 4),
    ][random.integers(4)]
    delay = quad(lambda z: values(z) / (middle + width * z), -6, 6, points=[-1, 0, 1], epsabs=0, epsrel=1e-13)[0]
    config = {"domain": {"t": [0, 3]}, "pde": f"(1 + {heat / width}*{shape})*dt(u) = -u", "initial": "u = 1"}
    return config | {"outputs": {"a": "u"}}, {"a": np.exp(heat * delay - 3)}


def barrier(random):
    """A particle comes back from a barrier above its energy, at its own speed."""
    s, width = f"(u - {random.uniform(3, 6)})", 10 ** random.uniform(-3, -1)
    force = [f"2*{s}/{width}*exp(-({s}/{width})^2)", f"2*tanh({s}/{width})*sech({s}/{width})^2"][random.integers(2)]
    config = {"domain": {"t": [0, 10]}, "pde": f"dt(u, 2) = {random.uniform(1, 10) / width}*{force}"}
    return config | {"initial": ["u = 0", "dt(u) = 1"], "outputs": {"a": "dt(u)"}}, {"a": -1}


def fading_diffusivity(random):
    """D falls by orders of magnitude, as a found function says, and u = x^2 / 2 + the integral of D."""
    start = 10 ** random.uniform(-4, -2)
    config = {"domain": LINE | {"t": [0, 1]}, "find": {"s": {"guess": 1, "over": ["t"]}}, "constraints": "dt(s) = 1"}
    config |= {"pde": "s^-2*dx(u, 2) = dt(u) + s^-2 - 1", "initial": ["u = x^2/2", f"s = {start}"]}
    config |= {"boundary": {"xmin": "dx(u) = 0", "xmax": "dx(u)/s = 1/s"}}
    return config | {"outputs": {"a": "at(u, 1)"}}, {"a": 1.5}


def cooling_film(random):
    """A film whose coefficient s falls from huge to one. The solution is made to be 1 + t x."""
    s = f"(1 + {10 ** random.uniform(3, 7)}*exp(-{random.uniform(20, 200)}*t))"
    config = {"define": {"w": "1 + t*x"}, "domain": LINE | {"t": [0, 1]}, "initial": "u = w"}
    config |= {"pde": f"dt(u) - x = dx(u, 2) - {s}*(u^3 - w^3)", "boundary": {"all": "dn(u - w) = 0"}}
    return config | {"outputs": {"a": "at(u, 1)"}}, {"a": 2}


def narrow_well(random):
    """Poeschl and Teller's well, alone or coupling two unknowns, binds one mode at -k^2."""
    k, coupled = 10 ** random.uniform(0.5, 2), random.random() < 0.5
    well = f"2*{k}^2*sech({k}*(x - {random.uniform(-20, 20)}))^2"
    pde = [f"-dx({a}, 2) - {well}*{b} = s*{a}" for a, b in (("uv", "vu") if coupled else ("uu",))]
    names = ["u", "v"][: len(pde)]
    config = {
        "unknowns": names,
        "domain": {"x": [-50, 50]},
        "pde": pde,
        "boundary": {"all": [f"{a} = 0" for a in names]},
    }
    return config | LOWEST, {"s_1": -(k**2)}


def square_well(random):
    half, angle = 10 ** random.uniform(-2, -1), random.uniform(0.5, 1.3)
    k, depth = angle / half, (angle / half / np.cos(angle)) ** 2
    pde = f"-dx(u, 2) - where(abs(x - {random.uniform(-20, 20)}) < {half}, {depth}, 0)*u = s*u"
    near = {"near": 0.9 * (k**2 - depth)} if random.random() < 0.5 else {}
    config = {"domain": {"x": [-50, 50]}, "pde": pde, "boundary": {"all": "u = 0"}}
    return config | {"eigen": LOWEST["eigen"] | near}, {"s_1": k**2 - depth}


def pushed_beam(random):
    """A long beam whose end is pushed away by a spring of stiffness 2 b^3 has the value -4 b^4."""
    b = random.uniform(2, 20)
    ends = {"xmin": ["u = 0", "dx(u) = 0"], "xmax": ["dx(u, 2) = 0", f"dx(u, 3) = -{2 * b**3}*u"]}
    return {"domain": {"x": [0, 30]}, "pde": "dx(u, 4) = s*u", "boundary": ends} | LOWEST, {"s_1": -4 * b**4}


def close_modes(random):
    side = 1 + 10 ** random.uniform(-3.5, -2)
    config = {"domain": LINE | {"y": [0, side]}, "pde": "-lap(u) = s*u", "boundary": {"all": "u = 0"}}
    config |= {"eigen": {"name": "s", "count": 3}, "outputs": {"a": "integral(dx(u)^2)"}}
    return config, {"a_2": np.pi**2, "a_3": 4 * np.pi**2}


def area_above_a_level(random):
    (a, b), radius = random.uniform(0.35, 0.65, 2), 10 ** random.uniform(-1.3, -0.5)
    domain, distance, size = [(LINE, f"(x - {a})^2", 2 * radius), (SQUARE, f"(x - {a})^2", 2 * radius)][
        random.integers(2)
    ]
    if random.random() < 0.5:
        domain, distance, size = SQUARE, f"(x - {a})^2 + (y - {b})^2", np.pi * radius**2
    config = {"define": {"w": f"exp(-({distance}))"}, "domain": domain, "pde": "lap(u - w) = 0"}
    return config | {"boundary": {"all": "u = w"}, "outputs": {"a": f"integral(u > exp(-{radius}^2))"}}, {"a": size}


def narrow_probe(random):
    weight = pulse(random, "x", centre := random.uniform(0.2, 0.8), 10 ** random.uniform(-5, -2))
    config = {"domain": SQUARE, "pde": "lap(u) = 0", "boundary": {"all": "u = 1 + x"}}
    return config | {"outputs": {"a": f"integral({weight}*u)"}}, {"a": 1 + centre}


def flux_at_a_seam(random):
    k, height = int(random.integers(1, 4)), random.uniform(0.5, 1)
    config = {"domain": {"x": [0, "2*pi"], "y": [0, height], "periodic": ["x"]}, "pde": "lap(u) = 0"}
    config |= {"boundary": {"all": f"u = sin({k}*x + 1)*exp({k}*y)"}, "outputs": {"a": f"at(dn(u), [0, {height}])"}}
    return config, {"a": k * np.sin(1) * np.exp(k * height)}


def decay_with_a_switch(random):
    """u decays at the rate k down to c, and then slowly. One of the two is fitted to noisy readings."""
    truth, times = {"k": random.uniform(0.8, 1.5), "c": random.uniform(0.3, 0.6)}, np.linspace(0.2, 3, 15)
    name = ["k", "c"][random.integers(2)]

    def solution(value):
        k, c = (truth | {name: value}).values()
        moment = -np.log(c) / k
        return np.where(times < moment, np.exp(-k * times), c * np.exp(-0.3 * (times - moment)))

    readings = solution(truth[name]) + 1e-3 * random.normal(size=len(times))
    slope = lambda value: solution(value + 1e-30j).imag * 1e30  # noqa: E731
    near = least_squares(lambda p: solution(p[0]) - readings, truth[name]).x[0]
    best = brentq(lambda p: slope(p) @ (solution(p) - readings), 0.999 * near, 1.001 * near, xtol=1e-15)
    config = {"define": {key: truth[key] for key in truth if key != name}, "find": {name: 1.2 * truth[name]}}
    config |= {"domain": {"t": [0, 3]}, "pde": "dt(u) = -where(u > c, k, 0.3)*u", "initial": "u = 1"}
    return config | {"data": np.column_stack([times, readings])}, {name: best}


def source_of(config, overrides):
    """Its `data` may be an array of t and u."""
    with tempfile.TemporaryDirectory() as folder:
        if "data" in config:
            np.savetxt(path := Path(folder) / "data.csv", config["data"], delimiter=",", header="t,u", comments="")
            config = config | {"data": str(path)}
        return read_source(config, overrides)


def family(*kinds):
    def make(random, overrides):
        config, answers = kinds[random.integers(len(kinds))](random)
        return source_of(config, overrides), answers

    return make


KINDS = {
    "random narrow data": (dose, daily_doses, flash_on_a_wall, spot_on_an_edge, metered_tank),
    "random windows on the solution": (latent_heat, barrier),
    "random fading coefficients": (fading_diffusivity, cooling_film),
    "random hidden modes": (narrow_well, square_well, pushed_beam, close_modes),
    "random awkward outputs": (area_above_a_level, narrow_probe, flux_at_a_seam),
    "random fits with a switch": (decay_with_a_switch,),
}
FAMILIES = {name: family(*kinds) for name, kinds in KINDS.items()}
