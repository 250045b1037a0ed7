"""The races in NGSolve, on one thread. Prints [seconds so far, relative L2 error] for each solve, as JSON.

usage: python -m benchmarks.ngsolve_peer PROBLEM TARGET SETTINGS
"""

import json
import math
import sys
import time

import ngsolve as ng
import numpy as np
from netgen import occ
from scipy.special import j0, j1

WAVENUMBER = 32


def poisson_problem(name):
    """The mesh's recipe, the solution, the source, and the share of the squared indicator to refine."""
    if name == "lshape":
        outline = occ.WorkPlane().MoveTo(0, 0).LineTo(1, 0).LineTo(1, 1).LineTo(-1, 1).LineTo(-1, -1).LineTo(0, -1)
        angle = 3 * math.pi / 4 + ng.atan2(-ng.x - ng.y, ng.y - ng.x)
        return (
            (outline.Close().Face(), 2, 0.5),
            (ng.x**2 + ng.y**2) ** (1 / 3) * ng.sin(2 * angle / 3),
            ng.Parameter(0),
            0.9,
        )
    dimension = int(name[-2])
    squared = sum((axis - 0.5) * (axis - 0.5) for axis in (ng.x, ng.y, ng.z)[:dimension])
    peak = ng.exp(-1000 * squared)
    shape = occ.Rectangle(1, 1).Face() if dimension == 2 else occ.Box((0, 0, 0), (0.5, 0.5, 0.5))
    source = 2000 * (dimension - 2000 * squared) * peak
    return (shape, dimension, 0.25), peak.Compile(), source.Compile(), 0.9 if dimension == 2 else 0.95


def make_mesh(shape, dimension, width, **options):
    """On one core, the mesher's own threads would spend a second waiting for each other."""
    return ng.Mesh(occ.OCCGeometry(shape, dim=dimension).GenerateMesh(maxh=width, parallel_meshing=False, **options))


def solve(field, bilinear, linear):
    """With the elements' inner unknowns condensed out. `field` comes with its boundary values."""
    matrix = ng.BilinearForm(bilinear, symmetric=True, condense=True).Assemble()
    load = ng.LinearForm(linear).Assemble().vec
    inverse = matrix.mat.Inverse(field.space.FreeDofs(coupling=True), inverse="sparsecholesky")
    work = load.CreateVector()
    work.data = load + matrix.harmonic_extension_trans * load - matrix.mat * field.vec
    field.vec.data += inverse * work
    work.data = matrix.harmonic_extension * field.vec + matrix.inner_solve * load
    field.vec.data += work


def error(field, exact, order):
    squares = [ng.Integrate(ng.Norm(f) ** 2, field.space.mesh, order=2 * order + 6) for f in (field - exact, exact)]
    return math.sqrt(squares[0] / squares[1])


def adaptive(name, order):
    """Doerfler marking on the distance of the gradient from a recovered flux. Yields after each solve."""
    recipe, exact, source, theta = poisson_problem(name)
    mesh = make_mesh(*recipe)
    while True:
        field = ng.GridFunction(ng.H1(mesh, order=order, dirichlet=".*"))
        field.Set(exact, ng.BND)
        trial, test = field.space.TnT()
        solve(field, ng.grad(trial) * ng.grad(test) * ng.dx, source * test * ng.dx(bonus_intorder=4))
        yield field, exact
        flux = ng.GridFunction(ng.HDiv(mesh, order=order - 1))
        flux.Set(ng.grad(field))
        gap = flux - ng.grad(field)
        squares = np.array(ng.Integrate(gap * gap, mesh, order=2 * order, element_wise=True))
        descending = np.sort(squares)[::-1]
        threshold = descending[np.searchsorted(np.cumsum(descending), theta * squares.sum())]
        mesh.SetRefinementFlags((squares >= threshold).tolist())
        for facet in mesh.Elements(ng.BND):
            mesh.SetRefinementFlag(facet, False)
        mesh.Refine()


def helmholtz(order):
    """One solve on a uniform mesh. J0 is written as a mean of plane waves, since NGSolve has no Bessel function."""
    k, radius, normal = WAVENUMBER, ng.sqrt(ng.x**2 + ng.y**2), ng.specialcf.normal(2)
    amplitude = complex(np.exp(1j * k) / (j0(k) + 1j * j1(k))) / 32
    directions = [(math.cos(angle), math.sin(angle)) for angle in np.arange(32) * math.pi / 32]
    waves = [(k * (a * ng.x + b * ng.y), a * normal[0] + b * normal[1]) for a, b in directions]
    exact = (ng.cos(k * radius) - amplitude * sum(ng.cos(phase) for phase, _ in waves)) / k
    slope = amplitude * sum(facing * ng.sin(phase) for phase, facing in waves)
    slope -= ng.sin(k * radius) * (ng.x * normal[0] + ng.y * normal[1]) / radius
    data = slope - 1j * k * exact
    yield None  # all of that is stating the problem
    mesh = make_mesh(occ.WorkPlane().MoveTo(-0.5, -0.5).Rectangle(1, 1).Face(), 2, 0.2)
    field = ng.GridFunction(ng.H1(mesh, order=order, complex=True))
    trial, test = field.space.TnT()
    bilinear = (ng.grad(trial) * ng.grad(test) - k**2 * trial * test) * ng.dx - 1j * k * trial * test * ng.ds
    source = ng.sin(k * radius) / radius
    solve(field, bilinear, source * test * ng.dx(bonus_intorder=4) + data * test * ng.ds(bonus_intorder=4))
    yield field, exact.Compile()


def single(race, *setting):
    begun = time.perf_counter()
    next(running := race(*setting))
    return [[time.perf_counter() - begun, next(running)]]


def curve(name, target, order):
    points, seconds, begun = [], 0.0, time.perf_counter()
    for solved in helmholtz(order) if name == "helmholtz" else adaptive(name, order):
        if solved:
            seconds += time.perf_counter() - begun
            points.append([seconds, error(*solved, order)])
            if points[-1][1] <= target or seconds > 60:
                break
        begun = time.perf_counter()
    return points


def main(name, target, settings):
    from benchmarks import ngsolve_everyday

    ng.SetNumThreads(1)
    ng.SetHeapSize(200_000_000)
    next(adaptive("peak2d", 2))  # loads its libraries
    race = getattr(ngsolve_everyday, name, None)
    print(
        json.dumps([point for own in settings for point in (single(race, *own) if race else curve(name, target, *own))])
    )


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), json.loads(sys.argv[3]))
