"""Faults that show only on the actual domain, found before anything is solved."""

from dataclasses import replace
from itertools import compress

import numpy as np

from piranns_cli.adapt.initial.guess import begin
from piranns_cli.adapt.initial.samples import sample_space
from piranns_cli.arrays import Array
from piranns_cli.config.build import Study
from piranns_cli.config.earlier import Taken
from piranns_cli.config.meetings import check_cover, check_meetings
from piranns_cli.errors import InputError, Key
from piranns_cli.forms.formulation import Strong
from piranns_cli.memory import OutOfMemory
from piranns_cli.problem.deltas import misplaced
from piranns_cli.problem.formula import Inputs
from piranns_cli.problem.outputs import NUMBERS, Outputs
from piranns_cli.problem.problem import Problem
from piranns_cli.problem.symbols import decode, symbols_of
from piranns_cli.space.boundary import conditions_needed, coverage, given_counts, inflow_speed, piece_masks
from piranns_cli.space.faces import Contacts
from piranns_cli.space.patches import Patches
from piranns_cli.space.space import Space
from piranns_cli.threads import one_blas_thread

_POLE = 1e4  # times the largest value inside


def samples(problem: Problem, finer: bool = False) -> tuple[Space, Contacts, Patches]:
    """Well-spread points in the domain, where its elements meet, and on its boundary."""
    contacts = Contacts(space := sample_space(problem.domain, finer), merge=True)
    return space, contacts, Patches.sorted(space.elements, contacts.boundary)


def check(study: Study) -> None:
    """Refuse, before any solving, what is wrong on the actual domain."""
    with study.source.blamed(), one_blas_thread():
        try:
            _check_problem(study)
        except OutOfMemory as error:
            raise InputError(f"the problem is too large: {error}", "Simplify the domain.") from None


def _check_problem(study: Study) -> None:
    space, contacts, boundary = samples(problem := study.problem)
    if study.regions:
        check_cover(study, contacts)
        check_meetings(study, contacts)
    _check_earlier(problem, space)
    if len(boundary) and problem.domain.time != 0:
        _check_conditions(problem, space, boundary)
    sheet_points(problem, contacts)
    loss, _ = begin(Strong(), problem, space, contacts=contacts)  # evaluates all the data
    _check_guesses(problem, loss.pde.coefficients)
    _check_direction(problem)
    _check_outputs(problem, boundary, problem.outputs, [("outputs", name) for name in problem.outputs.names])
    _check_outputs(problem, boundary, problem.found.constraints, problem.found.keys)
    history = problem.history
    watched: dict[Key, list] = {
        ("outputs",): list(history.running.values()),
        ("until",): list(filter(None, [history.until])),
    }
    watched |= {("switches", own.name): list(pair) for own, pair in zip(problem.found.switches, history.switches)}
    for key, group in watched.items():
        for own in group:
            _check_outputs(problem, boundary, own.value, [key])


def _check_earlier(problem: Problem, space: Space) -> None:
    """Where the equations or the initial state have no value, an earlier result that has none is named."""
    taken, at = [own for own in problem.tables if isinstance(own, Taken)], space.interior.inputs
    for form in (problem.pde, *(own.form for own in problem.conditions if own.initial)) if taken else ():
        values = form.residuals(replace(at, unknowns=dict.fromkeys(form.residuals.jets, np.full(len(at.points), 0.7))))
        points = at.points[np.isnan(values).any(axis=0)]
        for table in taken if len(points) else ():
            if len(lacking := points[np.isnan(table(points, (0,) * problem.domain.dimension))]):
                cause = f"the earlier result does not cover {problem.domain.describe(lacking[len(lacking) // 2])}"
                remedy = "Solve it on a domain that reaches there, or use it under a 'where'."
                raise InputError(cause, remedy, key=("from", table.name))


def _check_guesses(problem: Problem, coefficients: Array) -> None:
    pde, found = problem.pde, problem.found
    highest = pde.orders.sum(axis=1) == problem.order
    used = {
        decode(s)[1].source
        for e in compress(pde.coefficients.expressions, highest)
        for s in symbols_of(e, "found", "table")
    }
    for own in found.series if problem.linear and not coefficients[highest].any() else ():
        if own.source in used:
            cause = f"at the guess for {own.name} the equation loses its highest derivatives"
            raise InputError(
                cause, "Give a guess that is not zero; within ten times is near enough.", key=("find", own.name)
            )


def _check_outputs(problem: Problem, boundary: Patches, outputs: Outputs, keys: list[Key]) -> None:
    domain, masks = problem.domain, piece_masks(problem, boundary) if len(boundary) else {}
    for key, expression in zip(keys, outputs.values.expressions):
        pending = symbols_of(expression, "reduced")
        for reducer in (outputs.reducers[symbol] for symbol in pending if symbol in outputs.reducers):
            pending += reducer.numbers
            seam = reducer.piece[:-3] in [domain.axes[axis] for axis in domain.periodic]
            if reducer.piece and not seam and not np.any(masks.get(reducer.piece, False)):
                remedy = "Check it with `piranns check --plot`. Over a region, use where(CONDITION, e, 0)."
                raise InputError(f"'{reducer.piece}' matches no part of the boundary", remedy, key=key)
            if reducer.point.expressions and not (reducer.point.kinds & {*NUMBERS} or problem.moving):
                point = np.full((1, domain.dimension), problem.end)
                point[0, : domain.time] = reducer.point(Inputs(point))[:, 0]
                if len(domain.outside(point)):
                    raise InputError(f"{domain.describe(point[0])} is outside the domain", "Move it inside.", key=key)
                zones = domain.zones(point + np.vstack([0 * point, domain.nudges]))
                if not problem.exists(zones[zones >= 0])[[jet.source for jet in reducer.jets]].all(axis=0).any():
                    cause = f"an unknown in it does not exist at {domain.describe(point[0, : domain.time])}"
                    raise InputError(cause, "Move the point into that unknown's region.", key=key)
                if "normal" in reducer.value.kinds and np.isnan(domain.normals(point)).any():
                    cause = f"{domain.describe(point[0])} is not on the boundary, so it has no normal"
                    raise InputError(cause, "Use dx, dy or dz, or give the point to seven digits.", key=key)


def _check_direction(problem: Problem) -> None:
    if not problem.initial:
        return
    from piranns_cli.adapt.time.symbol import diffusion  # with much that a steady problem's check does not need

    short_waves = diffusion(problem)
    if short_waves.reversed and not short_waves.some:  # or else neither direction is the remedy
        given, other = ("final", "initial") if problem.backward else ("initial", "final")
        cause = f"from its {given} state the equation runs against its diffusion, so every ripple grows without bound"
        remedy = f"Check the signs. If it is meant to run the other way in time, give '{other}' in place of '{given}'."
        raise InputError(cause, remedy, key=problem.initial.key)


def sheet_points(problem: Problem, contacts: Contacts) -> dict[Key, Array]:
    """Points on each entry of `interior`, and on the sheet sources of each equation. Every sheet must have some."""
    space, pairs, found = contacts.space, contacts.interfaces if problem.sheets else [], dict[Key, Array]()
    points = (
        Patches(space.elements, [behind for behind, _ in pairs]).inputs.points if pairs else space.domain.corners[:0]
    )
    for key, holds in problem.sheets:
        if not len(own := points[holds(Inputs(points))[0].astype(bool)]):
            remedy = "Check its place. A condition on the boundary goes under 'boundary'."
            raise misplaced(key) if key[0] == "pde" else InputError("it meets no inner point", remedy, key=key)
        found[key] = np.vstack([found.get(key, own[:0]), own])
    return found


def _degenerate(problem: Problem, space: Space, boundary: Patches) -> Array:
    """The points at which a derivative's coefficient has a pole, as on an axis. The bounded solution is meant there."""
    pde = problem.pde
    edge, inner = (
        np.abs(own.evaluate(pde.coefficients, dict.fromkeys(pde.coefficients.jets, np.full(own.first[-1], 0.7))))
        for own in (boundary, space.interior)
    )
    derived = pde.unbounded & pde.orders[:, : problem.domain.time].any(axis=1)
    return (edge / _POLE > np.nan_to_num(inner).max(axis=1, keepdims=True))[derived].any(axis=0)


def _check_conditions(problem: Problem, space: Space, boundary: Patches) -> None:
    masks, points, domain = piece_masks(problem, boundary), boundary.inputs.points, problem.domain
    applies, speed = coverage(problem, boundary), inflow_speed(problem, boundary)
    for condition, covered in zip(problem.conditions, applies):
        for piece in () if condition.implied else condition.pieces:
            mask = masks.get(piece.name, np.zeros(len(points), bool))
            if not condition.initial and not (mask & piece.where.contains(points) if piece.where else mask).any():
                cause = f"'{piece.name}' matches no part of the boundary{' there' * bool(piece.where)}"
                example = f"; it passes through {domain.describe(points[mask][0])}" if mask.any() else ""
                remedy = "Check it with `piranns check --plot`, or remove it."
                raise InputError(cause + example, remedy, key=condition.key)
            if (
                not condition.initial
                and piece.name != "all"
                and (mask & covered).any()
                and (speed[mask & covered] < 0).all()
            ):
                cause = f"the flow leaves through {piece.name}, where a first-order equation takes no condition"
                raise InputError(cause, "Remove it: only inflow sides take one.", key=condition.key)
    given = given_counts(problem, boundary, applies)
    needed = np.maximum(conditions_needed(problem, boundary), speed > 1e-9 * np.nanmax(np.abs(speed), initial=0))
    needed *= ~_degenerate(problem, space, boundary) & masks["all"]
    most = max((problem.pde.orders[:, : domain.time].sum(axis=1).max() + 1) // 2, 1) * problem.parts
    excess = np.flatnonzero((given > most) & masks["all"])
    if len(excess) and len(problem.unknowns) == 1 and domain.dimension > 1:
        cause = (
            f"there are more conditions than the equation can meet, for example at {domain.describe(points[excess[0]])}"
        )
        remedy = f"Keep {most // problem.parts} at each point of the boundary."
        raise InputError(cause, remedy, key=problem.conditions[np.flatnonzero(applies[:, excess[0]])[-1]].key)
    allowed = max(problem.order, 2) * len(points) // 2  # in 1D, each interval has two boundary points
    if domain.dimension == len(problem.unknowns) == 1 and given.sum() > allowed * problem.parts:
        cause = f"there are {given.sum() // problem.parts} conditions, which is more than the equation can meet"
        raise InputError(cause, "Keep one for each order of the equation.", key=("boundary",))
    lacking = np.flatnonzero((given < needed) & masks["all"])
    if domain.dimension == 1 and given.sum() >= needed.sum():
        return  # an ordinary differential equation may have all its conditions at one end
    if len(lacking) and boundary.weights[lacking].sum() > 1e-6 * boundary.weights.sum():
        names = [name for name, mask in masks.items() if name != "all" and mask[lacking].any()]
        point = lacking[masks[names[0]][lacking]] if names else lacking
        point = point[np.argmin(np.linalg.norm((points[point] - points[point].mean(axis=0)) / domain.extent, axis=1))]
        has, needs = given[point] // problem.parts, -(-needed[point] // problem.parts)
        place, plural = " and ".join(names) or "the boundary", "s" * int(needs > 1)
        cause = f"{place} needs {needs} condition{plural} and has {has or 'none'}"
        remedy = f"Add what is missing under 'boundary'; an insulated side is 'dn({problem.unknowns[0]}) = 0'."
        raise InputError(f"{cause}, for example at {domain.describe(points[point])}", remedy, key=("boundary",))
