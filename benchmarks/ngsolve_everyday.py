"""The everyday races in NGSolve, each on one mesh. A race yields when its clock is to stop, and then its error."""

import math

import ngsolve as ng
import numpy as np
from netgen import occ
from ngsolve import dx, grad, x, y, z
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, eigsh

from benchmarks.ngsolve_peer import error, make_mesh, solve

L_SHAPE = [9.63972384402194, 15.1972519267, 2 * math.pi**2, 29.5214811142, 31.9126359594, 41.4745098927, 44.9484877828]
L_SHAPE += [5 * math.pi**2, 5 * math.pi**2, 56.7096098902]


def rectangle(left, bottom, width, height):
    face = occ.MoveTo(left, bottom).Rectangle(width, height).Face()
    face.edges.name = "sides"
    return face


def inclusion(order, width):
    far = x - 0.128 * x / (x * x + y * y)
    disc = occ.Circle((0, 0), 0.4).Face()
    disc.faces.name = "disc"
    mesh = make_mesh(occ.Glue([disc, rectangle(-1, -1, 2, 2) - disc]), 2, width).Curve(order)
    field = ng.GridFunction(ng.H1(mesh, order=order, dirichlet="sides"))
    field.Set(far, definedon=mesh.Boundaries("sides"))
    trial, test = field.space.TnT()
    flux = mesh.MaterialCF({"disc": 9}, default=1) * grad(trial)
    solve(field, flux * grad(test) * dx(bonus_intorder=2), ng.Parameter(0) * test * dx)
    yield
    yield error(field, mesh.MaterialCF({"disc": 0.2 * x}, default=far), order)


def ball(order, width):
    square = x * x + y * y + z * z
    field = ng.GridFunction(
        ng.H1(make_mesh(occ.Sphere((0, 0, 0), 1), 3, width).Curve(order), order=order, dirichlet=".*")
    )
    field.Set(1 / math.e, ng.BND)
    trial, test = field.space.TnT()
    solve(field, grad(trial) * grad(test) * dx, (6 - 4 * square) * ng.exp(-square) * test * dx)
    yield
    yield error(field, ng.exp(-square), order)


def kovasznay(order, width):
    """Taylor-Hood elements and Newton's method, with a multiplier for the pressure's mean."""
    m, turn = 20 - math.hypot(20, 2 * math.pi), 2 * math.pi
    exact = [1 - ng.exp(m * x) * ng.cos(turn * y), m / turn * ng.exp(m * x) * ng.sin(turn * y)]
    exact.append((math.exp(2 * m) - math.exp(-m)) / (6 * m) - ng.exp(2 * m * x) / 2)
    mesh = make_mesh(rectangle(-0.5, -0.5, 1.5, 2), 2, width)
    field = ng.GridFunction(
        ng.VectorH1(mesh, order=order, dirichlet="sides") * ng.H1(mesh, order=order - 1) * ng.NumberSpace(mesh)
    )
    (u, p, level), (v, q, mean), (flow, pressure, _) = *field.space.TnT(), field.components
    flow.Set(ng.CF(tuple(exact[:2])), ng.BND)
    momentum = ng.InnerProduct(grad(u), grad(v)) / 40 + grad(u) * u * v - p * ng.div(v)
    form = ng.BilinearForm((momentum - q * ng.div(u) + level * q + mean * p).Compile() * dx, condense=True)
    ng.solvers.Newton(form, field, maxerr=1e-7, inverse="umfpack", printing=False)
    yield
    pairs = zip((flow[0], flow[1], pressure), exact)
    squares = [ng.Integrate(ng.CF(((a - b) ** 2, b * b)), mesh, order=2 * order + 6) for a, b in pairs]
    yield max(math.sqrt(off / whole) for off, whole in squares)


def warm_spot(order, steps):
    """A step is the (2, 2) Pade approximant of the exponential, which takes one complex solve."""
    mesh, pole = make_mesh(rectangle(-1, -1, 2, 2), 2, 0.22), complex(3, math.sqrt(3))
    field = ng.GridFunction(ng.H1(mesh, order=order, complex=True))
    field.Set(ng.exp(-50 * ((x - 0.1) * (x - 0.1) + y * y)), bonus_intorder=4)
    trial, test = field.space.TnT()
    mass, shifted = (
        ng.BilinearForm(form * dx, symmetric=True).Assemble().mat
        for form in (trial * test, pole * trial * test + 0.05 / steps * grad(trial) * grad(test))
    )
    step, values, states = shifted.Inverse(inverse="sparsecholesky") @ mass, field.vec.FV().NumPy(), []
    for _ in range(steps):
        values -= (12 * pole / (1j * pole.imag) * (step * field.vec).Evaluate().FV().NumPy()).real
        states.append(values.copy())
    yield
    squares = np.zeros(2)
    for index in range(4, steps, 5):
        values[:], spread = states[index], 1 + 10 * (index + 1) / steps
        images = [
            sum(ng.exp(-50 / spread * (axis - at) * (axis - at)) for at in (centre, 2 - centre, -2 - centre))
            for axis, centre in ((x, 0.1), (y, 0))
        ]
        exact = (images[0] * images[1] / spread).Compile()
        squares += ng.Integrate(ng.CF((ng.Norm(field - exact) ** 2, exact * exact)), mesh, order=2 * order + 2)
    yield math.sqrt(squares[0] / squares[1])


def lowest_eigenvalues(space, stiffness, mass, count, accuracy):
    """By ARPACK, with NGSolve's factors."""
    stiffness, mass = (ng.BilinearForm(form * dx).Assemble().mat for form in (stiffness, mass))
    inverse, work = stiffness.Inverse(space.FreeDofs(), inverse="sparsecholesky"), mass.CreateColVector()
    free = np.array(space.FreeDofs(), bool)

    def inverted(vector):
        work.FV().NumPy()[free] = vector
        return (inverse * work).Evaluate().FV().NumPy()[free]

    work[:] = 0
    matrix = csr_array(tuple(map(np.array, mass.CSR())))[free][:, free]
    return np.sort(eigsh(matrix, count, matrix, 0, OPinv=LinearOperator(matrix.shape, inverted), tol=accuracy)[0])


def drum(order, levels):
    """The mesh is graded toward the inner corner beforehand."""
    face = occ.MoveTo(0, 0).LineTo(1, 0).LineTo(1, 1).LineTo(-1, 1).LineTo(-1, -1).LineTo(0, -1).Close().Face()
    face.vertices.Nearest((0, 0, 0)).hpref = 1
    mesh = make_mesh(face, 2, 0.6)
    mesh.RefineHP(levels, 0.25)
    trial, test = (space := ng.H1(mesh, order=order, dirichlet=".*")).TnT()
    values = lowest_eigenvalues(space, grad(trial) * grad(test), trial * test, 10, 1e-9)
    yield
    yield np.abs(values / L_SHAPE - 1).max()
