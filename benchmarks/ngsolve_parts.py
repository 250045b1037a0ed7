"""The problems of `parts.yaml` in NGSolve, in millimetres. Prints [seconds, outputs] for each setting, as JSON.

usage: python -m benchmarks.ngsolve_parts PROBLEM SETTINGS
"""

import json
import math
import sys
import time

import ngsolve as ng
import numpy as np
from netgen import occ
from ngsolve import ds, dx, grad

from benchmarks.ngsolve_everyday import lowest_eigenvalues
from benchmarks.ngsolve_peer import make_mesh, solve

MM = 1e-3
SHEAR = 210e3 / 2.6  # MPa


def meshed(shape, singular, order, width, layers):
    """Graded toward the `singular` edges or vertices."""
    for each in singular:
        each.hpref = 1
    # Netgen's defaults suit low orders, and would make it several times slower here.
    mesh = make_mesh(shape, 3 if len(shape.solids) else 2, width / MM, grading=0.5, curvaturesafety=1.5, optsteps3d=1)
    if layers:
        mesh.RefineHP(layers, 0.2)
    return mesh.Curve(order)


def stress(displacement):
    """Of steel, and in two dimensions of a thin sheet."""
    strain, size = ng.Sym(grad(displacement)), displacement.dim
    return 2 * SHEAR * (strain + (0.75 if size == 3 else 3 / 7) * ng.Trace(strain) * ng.Id(size))


def loaded(mesh, order, traction):
    field = ng.GridFunction(ng.VectorH1(mesh, order=order, dirichlet="held"))
    trial, test = field.space.TnT()
    solve(field, ng.InnerProduct(stress(trial), grad(test)).Compile() * dx, ng.CF(traction) * test * ds("load"))
    return field


def mean_on(mesh, name, value):
    total, area = ng.Integrate(ng.CF((value, 1)), mesh, definedon=mesh.Boundaries(name))
    return total / area


def with_ends(part, held):
    sides = part.faces if len(part.solids) else part.edges
    held(sides).name, sides.Max(occ.X).name = "held", "load"
    return part, held(sides).edges if len(part.solids) else held(sides).vertices


def at_the_left(sides):
    return sides.Min(occ.X)


def cantilever(order, *mesh):
    mesh = meshed(*with_ends(occ.Box((0, 0, 0), (100, 20, 10)), at_the_left), order, *mesh)
    return {"sag": -MM * mean_on(mesh, "load", loaded(mesh, order, (0, 0, -1))[2])}


def lug(order, *mesh):
    part = occ.Box((0, -20, 0), (100, 20, 10)) - occ.Cylinder((60, 0, -1), occ.Z, 8, 12)
    field = loaded(mesh := meshed(*with_ends(part, at_the_left), order, *mesh), order, (50, 0, 0))
    return {"stretch": MM * mean_on(mesh, "load", field[0]), "hoop": 1e6 * stress(field)[0, 0](mesh(60, 8.001, 5))}


def angle_mesh(*setting):
    air = occ.Box((11, -1, 6), (61, 41, 51)) + occ.Box((6, -1, 11), (61, 41, 51))
    air += occ.Cylinder((11, -1, 11), occ.Y, 5, 42)
    part = occ.Box((0, 0, 0), (60, 40, 50)) - air - occ.Cylinder((42, 20, -1), occ.Z, 5, 8)
    return meshed(*with_ends(part, lambda sides: sides.Max(occ.Z)), *setting)


def angle(order, *mesh):
    mesh = angle_mesh(order, *mesh)
    return {"sag": -MM * mean_on(mesh, "load", loaded(mesh, order, (0, 0, -1))[2])}


def angle_modes(order, *mesh):
    space = ng.VectorH1(angle_mesh(order, *mesh), order=order, dirichlet="held")
    trial, test = space.TnT()
    values = lowest_eigenvalues(space, ng.InnerProduct(stress(trial), grad(test)).Compile(), trial * test, 4, 1e-5)
    return {f"lambda_{k}": value * 1e12 / 7850 for k, value in enumerate(values, 1)}


def heat_sink(order, *mesh):
    part = occ.Box((0, 0, 0), (52, 60, 30))
    for left in range(2, 52, 10):
        part -= occ.Box((left, -1, 4), (left + 8, 61, 31))
    part.faces.name = "air"
    part.faces.Min(occ.Z).name = "base"
    part = occ.Glue([part, occ.MoveTo(16, 20).Rectangle(20, 20).Face()])
    part.faces.Nearest((26, 30, 0)).name = "chip"
    roots = [edge for edge in part.edges if abs(edge.center[2] - 4) < 1e-6 and abs(edge.mass - 60) < 1e-6]
    field = ng.GridFunction(ng.H1(mesh := meshed(part, roots, order, *mesh), order=order))
    trial, test = field.space.TnT()
    solve(field, 0.2 * grad(trial) * grad(test) * dx + 4e-5 * trial * test * ds("air"), 0.1 * test * ds("chip"))
    return {"chip": mean_on(mesh, "chip", field)}


def manifold(order, *mesh):
    bores = occ.Cylinder((-1, 0, 0), occ.X, 10, 82) + occ.Cylinder((30, 0, 0), occ.Z, 6, 21)
    bores.faces.name = "bores"
    part = occ.Box((0, -25, -20), (80, 25, 20)) - bores
    part.faces.Min(occ.Z).name = "held"
    field = ng.GridFunction(ng.H1(mesh := meshed(part, [], order, *mesh), order=order, dirichlet="held"))
    (trial, test), film = field.space.TnT(), 2e-3
    solve(
        field, 0.05 * grad(trial) * grad(test) * dx + film * trial * test * ds("bores"), 60 * film * test * ds("bores")
    )
    return {"loss": ng.Integrate(film * (60 - field), mesh, definedon=mesh.Boundaries("bores"), order=2 * order)}


def notch(order, *mesh):
    part = occ.Rectangle(100, 30).Face() - occ.Circle((50, 32), 8).Face() - occ.Circle((70, 12), 3).Face()
    field = loaded(mesh := meshed(*with_ends(part, at_the_left), order, *mesh), order, (50, 0))
    return {"stretch": MM * mean_on(mesh, "load", field[0]), "root": 1e6 * stress(field)[0, 0](mesh(50, 23.99999))}


def quench(order, width, steps):
    """A step is the (1, 2) Pade approximant of the exponential, which damps the sudden start: one complex solve."""
    part = occ.Circle((0, 0), 30).Face() - occ.Circle((10, 0), 8).Face() - occ.MoveTo(-31, -4).Rectangle(7, 8).Face()
    field = ng.GridFunction(ng.H1(mesh := meshed(part, [], order, width, 0), order=order, complex=True))
    (trial, test), pole, rate = field.space.TnT(), complex(2, math.sqrt(2)), 20 / steps / 4e-3
    cooling = 0.03 * rate * grad(trial) * grad(test) * dx + 2e-3 * rate * trial * test * ds
    mass, shifted = (
        ng.BilinearForm(form, symmetric=True).Assemble().mat
        for form in (trial * test * dx, pole * trial * test * dx + cooling)
    )
    field.Set(800)
    step, values = shifted.Inverse(inverse="sparsecholesky") @ mass, field.vec.FV().NumPy()
    for _ in range(steps):
        values[:] = ((6 + 2 * pole) / (-1j * pole.imag) * (step * field.vec).Evaluate().FV().NumPy()).real
    return {"average": ng.Integrate(field.real, mesh, order=2 * order) / ng.Integrate(1, mesh, order=2 * order)}


def from_file(path, order, width):
    """The part in a STEP file, held at its lowest x and sheared at its highest."""
    part = occ.OCCGeometry(path).shape
    ends = np.sort([face.center[0] for face in part.faces])[[0, -1]]
    for face in part.faces:
        at = np.abs(face.center[0] - ends) < 1e-5 * np.ptp(ends)
        face.name = "held" if at[0] else "load" if at[1] else "free"
    mesh = meshed(part, [], order, width, 0)
    return {"sag": -MM * mean_on(mesh, "load", loaded(mesh, order, (0, 0, -1))[2])}


def timed(solver, setting):
    begun = time.perf_counter()
    outputs = solver(*setting)
    return time.perf_counter() - begun, outputs


if __name__ == "__main__":
    ng.SetNumThreads(1)
    ng.SetHeapSize(300_000_000)
    cantilever(1, 0.02, 0)  # loads its libraries
    print(json.dumps([timed(globals()[sys.argv[1]], setting) for setting in json.loads(sys.argv[2])]))
