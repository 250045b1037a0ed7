"""When to stop, and why, in a user's words."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from piranns_cli.adapt.estimate.assessment import Assessment
from piranns_cli.adapt.estimate.outputs import OutputErrors
from piranns_cli.adapt.estimate.prediction import CORE_REACH, NEAR_ROUNDING
from piranns_cli.adapt.extrapolation import SAFETY
from piranns_cli.adapt.method import Method
from piranns_cli.adapt.targets import Reading, Targets
from piranns_cli.adapt.verdict import Cause, Stop, Verdict
from piranns_cli.arrays import Array
from piranns_cli.errors import InputError, bug_report
from piranns_cli.problem.problem import Problem
from piranns_cli.space.boundary import surplus
from piranns_cli.space.corners import free_corners
from piranns_cli.space.faces import Contacts
from piranns_cli.space.geometry.facets import sliding_length, stands_for_a_curve
from piranns_cli.space.patches import Patches
from piranns_cli.space.space import Space

_AT_A_FOLD = 100  # where a nonlinear problem has no solution J is singular, so the bound is far above any tolerance
_PATIENCE = 6  # solves in which the error must fall by
_PROGRESS = 0.5
# A residual or an error that is more than this share of the one before has not fallen: where it should have fallen
# steeply, where an enrichment should have lowered it, and where anything would do.
_NO_STEEP_FALL, _NO_FALL, _NO_FALL_AT_ALL = 0.3, 0.7, 0.9
_CONSISTENT = 1e-7  # a residual below this is no sign of equations that contradict each other
_NEARLY_SINGULAR = 1e-6  # a relative singular value at which a contradiction cannot be told from ill-conditioning
_AT_A_POINT = 1e-3  # of the domain: the width of elements, and the precision of a place, at a singular point


@contextmanager
def if_a_solve_fails() -> Iterator[None]:
    try:
        yield
    except MemoryError as error:
        raise Stop(
            Verdict(Cause.MEMORY, f"The next solve does not fit in memory{f': {error}' * bool(str(error))}.")
        ) from None
    except np.linalg.LinAlgError:
        raise Stop(Verdict(Cause.OVERFLOW, "The next solve overflowed. Try a 'guess', or other units.")) from None
    except (Stop, InputError):
        raise
    except Exception as error:
        raise Stop(Verdict(Cause.BUG, bug_report(error))) from None


def judge(problem: Problem, now: Assessment, tolerance: float, only_outputs: bool = False) -> Verdict | None:
    """What one solve settles."""
    weakest = now.stability
    missed = now.bound > tolerance * (1 if problem.linear else _AT_A_FOLD)
    stuck = now.enriched and now.unexplained and now.ratio > _NO_FALL and now.residual > _CONSISTENT / 10 and missed
    if stuck or (weakest.incompatible and abs(weakest.imbalance) > max(tolerance, NEAR_ROUNDING)):
        return (
            _ill_conditioned()
            if (weakest.relative < _NEARLY_SINGULAR or not now.settled) and problem.linear
            else _no_solution(problem, weakest.incompatible)
        )
    if weakest.singular and (
        now.residual < _CONSISTENT or now.bound <= tolerance or problem.linear and not now.unexplained
    ):
        place = problem.domain.describe(_tidy(weakest.peak, problem.domain.extent, 1e-2))
        return Verdict(
            Cause.NOT_UNIQUE,
            f"The solution is not unique: another function can be added to it, which is largest near {place}. This "
            "happens at resonance (an eigenvalue), when conditions are missing or leave a rigid motion free, and, "
            "through rounding, when coefficients differ by 1e10 or more. "
            "For the eigenvalues and modes themselves, see 'eigen'. "
            f"To pick one solution, add {'another' if problem.found.constraints else 'a'} constraint, as in "
            f"'constraints: integral({problem.unknowns[0]}) = 1'."
            + " If the data drive that function, there is no solution at all."
            * (now.residual >= _CONSISTENT),
        )
    if now.bound <= tolerance and weakest.steady:
        alone = now.alone <= now.measured and (now.leftover or not now.enriched)
        check = "A bound from the residual" if alone else "A solve with new features"
        return Verdict(
            Cause.CONFIRMED, f"{check} confirms an error within {tolerance:g}{' in the outputs' * only_outputs}."
        )
    return None


def judge_outputs(problem: Problem, outputs: OutputErrors, targets: Targets) -> Verdict | None:
    """Why an output that the tolerance holds for will not meet it."""
    scales = targets.scales(outputs.values, outputs.errors, outputs.sizes)[1]
    for index in np.flatnonzero(targets.outputs).tolist():
        name, later = targets.names[index], len(outputs.trail) > 1
        if outputs.unbounded[index]:
            return unbounded(problem, name, outputs.poles[index])
        if later and not np.isfinite([outputs.values[index], outputs.trail[-2, index, 1]]).any():
            return undefined(name)
        floor = outputs.floors[index] * targets.outputs[index] / scales[index]
        if SAFETY * floor > targets.tolerance and outputs.measured[index] <= SAFETY * outputs.floors[index]:
            cause = (
                f"The output '{name}' cannot be evaluated to better than {SAFETY * floor / targets.outputs[index]:.0e}"
            )
            return Verdict(Cause.ROUNDING, f"{cause}: its terms cancel, or its operand jumps. Ask for less.")
    return None


def unbounded(problem: Problem, name: str, place: Array) -> Verdict:
    where = problem.domain.describe(_tidy(place, problem.domain.extent[: len(place)], 1e-3))
    return Verdict(
        Cause.UNBOUNDED,
        f"The output '{name}' is unbounded: it grows without limit the better the solution is resolved at ({where}). "
        "Round off a sharp corner or spread a load there, or ask for a mean or for a value some way off.",
    )


def undefined(name: str) -> Verdict:
    cause = f"The output '{name}' is unbounded or not a number."
    return Verdict(Cause.UNBOUNDED, f"{cause} Look for a division by zero, or a root of a negative number.")


def _ill_conditioned() -> Verdict:
    return Verdict(
        Cause.ILL_CONDITIONED,
        "The problem is singular or nearly so. Either there is no solution, as when it is forced at resonance, "
        "or it is too ill-conditioned for double precision, as with extreme contrasts or growth. Try milder ones, or "
        "find the resonances with 'eigen'.",
    )


def _no_solution(problem: Problem, incompatible: bool) -> Verdict:
    if not (problem.linear or incompatible):
        return Verdict(
            Cause.NONLINEAR_STALL,
            "The nonlinear solve stalls with a residual that refinement does not lower. There may be no solution "
            "for these parameters; if there is one, give a 'guess' near it. If a coefficient is infinite somewhere, "
            "as a power-law viscosity is, add a small number under its power.",
        )
    if problem.floating or incompatible:
        cause = (
            "There is no solution: the sources and the boundary fluxes are incompatible. With only derivative "
            "conditions they must balance; check their signs, or fix the value on some part of the boundary."
        )
    else:
        cause = (
            "There is no solution: the equations and conditions are inconsistent, or the problem is forced at "
            f"resonance. Check for a condition{' or a constraint' * bool(problem.found.constraints)} too many."
        )
    return Verdict(Cause.NO_SOLUTION, cause)


def history_row(now: Assessment, damped: bool) -> Array:
    """What `judge_progress` must know of a solve, in the order of the columns below."""
    # Where refinement has raised the residual, what it changed is error.
    prediction = max(now.predicted if now.fair else 1, now.change * (now.ratio > 1.2 and now.residual < 1e-3))
    return np.array([[now.estimate, prediction, now.change if now.enriched else np.inf, damped]])


ESTIMATE, PREDICTION, ENRICHED_CHANGE, DAMPED = range(4)


def judge_progress(problem: Problem, space: Space, now: Assessment, history: Array, tolerance: float) -> Verdict | None:
    """Stop if the last solves gained nothing."""
    changes, weakest = history[:, ENRICHED_CHANGE], now.stability
    settled = weakest.steady or len(history) > _PATIENCE  # a falling singular value may yet show a resonance
    if now.floored and settled and now.ratio > _NO_STEEP_FALL and np.isfinite(changes[-2:]).all():
        return rounding_floor()
    if weakest.steady and weakest.floor > max(tolerance, 0.1 * now.change):  # and halving would raise it
        return rounding_floor()
    if (
        len(history) > 3 - now.weak
        and history[-3:, DAMPED].all()
        and (now.unexplained or now.ratio > _NO_FALL or now.weak)
    ):
        return _no_solution(problem, incompatible=False)
    if (
        not problem.linear
        and now.ratio > _NO_FALL_AT_ALL
        and len(history) > 2
        and (history[-2:, PREDICTION] > 0.5).all()
    ):
        return _no_solution(problem, incompatible=False)
    no_gain = len(history) > 2 and history[-1, PREDICTION] > max(_NO_STEEP_FALL * history[-3, PREDICTION], tolerance)
    if no_gain and now.ratio > _NO_FALL_AT_ALL and not now.weak and (verdict := _too_many_conditions(problem, space)):
        return verdict
    checks, errors = changes[np.isfinite(changes)], history[:, [ESTIMATE, PREDICTION]]
    futile = now.enriched and len(checks) > 1 and checks[-1] > _NO_FALL * checks[-2]
    stalled = len(errors) > _PATIENCE and (errors[-_PATIENCE:].min(0) > _PROGRESS * errors[:-_PATIENCE].min(0)).all()
    if stalled or (futile and now.change_elsewhere < min(tolerance, _NO_STEEP_FALL * now.change)):
        return _too_many_conditions(problem, space) or no_progress(space, now)
    return None


def _boundary(space: Space) -> Patches:
    contacts = Contacts(space, merge=False, ends_of=np.ones((*space.partition.low.shape, 2), bool))
    return Patches.sorted(space.elements, contacts.boundary)


def _too_many_conditions(problem: Problem, space: Space) -> Verdict | None:
    """They are not refused beforehand in a system, where they may agree with each other."""
    domain = problem.domain
    if len(problem.unknowns) == 1 or problem.order < 2 or domain.dimension == 1 or domain.time is not None:
        return None
    boundary = _boundary(space)
    if not len(boundary) or not len(points := surplus(problem, boundary)):
        return None
    place = domain.describe(_tidy(points[len(points) // 2], domain.extent, 1e-2))
    cause = f"There is no solution: there is a condition too many for these equations, for example at {place}."
    return Verdict(Cause.NO_SOLUTION, f"{cause} Remove one there.")


def open_corner(problem: Problem, space: Space) -> Verdict | None:
    """The response to a force at a free corner is singular elsewhere, so the singular value need not show it."""
    plate = (
        problem.order == 4 and len(problem.unknowns) == 1 and space.domain.dimension == 2 and space.domain.time is None
    )
    if not plate or problem.found.constraints:
        return None
    boundary = _boundary(space)
    if not len(boundary):
        return None
    for corner in free_corners(problem, boundary.during(2, problem.end, 1.0) if problem.domain.time else boundary):
        place = _tidy(corner, space.domain.extent, _AT_A_POINT) + 0.0
        cause = f"two free edges meet at {space.domain.describe(place)}, and nothing states the force there"
        example = f"at(dx(dy({problem.unknowns[0]})), [{place[0]:g}, {place[1]:g}]) = 0"
        remedy = (
            "That can be stated only in a steady problem with a load."
            if problem.eigen or problem.domain.time
            else f"Give 'constraints' one entry for each such corner; at a right angle it is '{example}'."
        )
        return Verdict(Cause.NOT_UNIQUE, f"The solution is not unique: {cause}. {remedy}")
    return None


def unless_facets_slide(problem: Problem, space: Space, verdict: Verdict, tolerance: float) -> Verdict:
    """Two solves agree on the solution for the smooth curve, which is then not the polygon's."""
    if not (verdict.cause is Cause.CONFIRMED and stands_for_a_curve(space.domain)):
        return verdict
    if sliding_length(problem, space, _boundary(space)) <= tolerance * space.domain.extent[:2].max():
        return verdict
    return Verdict(
        Cause.FACETS,
        "This is the solution for a smooth curve through the outline's vertices. With a simply supported or sliding "
        "edge the polygon's own is far from it. Give the curve as a formula, or as arcs or splines.",
    )


def unseen(space: Space, element: int) -> Verdict:
    place = space.domain.describe(_tidy(space.elements.centres[element], space.domain.extent, _AT_A_POINT))
    cause = f"The data have a peak or a step near {place} that is too narrow for the elements to see."
    return Verdict(Cause.UNSEEN, f"{cause} Widen it, write a step with 'where', or leave 'adapt' at its defaults.")


def rounding_floor() -> Verdict:
    return Verdict(Cause.ROUNDING, "The error is at the floor that rounding sets for this problem. Ask for less.")


def no_progress(space: Space, now: Assessment) -> Verdict:
    if now.floored or now.estimate < 1e-12:
        return rounding_floor()
    if trouble := locate_trouble(space, now):
        return Verdict(Cause.SINGULAR_POINT, trouble)
    cause = "The nonlinear solve stalls; try a 'guess'." if not now.settled else "Check that the problem is well posed."
    if now.settled and stands_for_a_curve(space.domain):
        cause = "If the many vertices of the outline stand for a curve, give that as a formula, or as arcs or splines."
    return Verdict(Cause.STAGNATION, f"Refinement has stopped lowering the error. {cause}")


def locate_trouble(space: Space, now: Assessment) -> str:
    """A sentence on the singular points that hold most of the error, if any do."""
    centres = space.elements.centres
    tiny = now.cores | (space.relative_widths < _AT_A_POINT)
    blame = now.errors**2 / max(now.predicted**2, 1e-300) + now.changes.sum(axis=0) / max(now.changes.sum(), 1e-300)
    if blame[tiny].sum() < 0.5:
        return ""
    places, remaining = list[str](), tiny.copy()
    while blame[remaining].sum() > 0.05 * blame[tiny].sum() and len(places) < 4:
        worst = centres[np.argmax(blame * remaining)]
        near = (np.abs(centres - worst) < CORE_REACH * space.domain.extent).all(axis=1)
        smallest = centres[near][np.argmin(space.elements.widths[near].prod(axis=1))]
        places.append(f"({space.domain.describe(_tidy(smallest, space.domain.extent, _AT_A_POINT))})")
        remaining &= ~near
    elsewhere = np.sqrt(now.changes[:, ~tiny].sum(axis=1).max())
    return (
        f"The solution is singular at {' and '.join(places)}, as it is where data jump or disagree at a corner. "
        f"Away from there the last solve changed it by {elsewhere:.0e}."
    )


def _tidy(point: Array, extent: Array, precision: float) -> Array:
    step = 10 ** np.floor(np.log10(precision * extent))
    return np.round(point / step) * step


def judge_budget(method: Method, solves: int, deadline: float, trouble: str) -> Verdict | None:
    if solves >= method.max_iterations and method.tolerance is None:
        return Verdict(Cause.ITERATIONS_RAN, "No tolerance was asked for, and the iterations ran.")
    if solves >= method.max_iterations:
        return over_budget(Cause.MAX_ITERATIONS, method, trouble)
    return over_budget(Cause.MAX_SECONDS, method, trouble) if time.monotonic() > deadline else None


def over_budget(cause: Cause, method: Method, trouble: str = "", foreseen: bool = False) -> Verdict:
    key = cause.name.lower()
    budget = f"adapt.{key} = {getattr(method, key):g}" + ", which the next solve would overrun," * foreseen
    return Verdict(cause, f"The budget {budget} ended the run; raise it and add --resume. {trouble}".strip())


def notices(problem: Problem, vanishing: Array, outputs: list[Reading]) -> list[str]:
    """What a user must know to read the solution rightly."""
    floating = sorted({problem.unknowns[component // problem.parts] for component in problem.floating})
    when = "" if problem.domain.time is None else " at each time"
    remarks = [f"{name} is fixed only up to a constant, and was given mean zero{when}." for name in floating]
    zero = [name for name, is_zero in zip(problem.unknowns, vanishing & (len(vanishing) > 1)) if is_zero]
    remarks += [f"{name} cannot be told from zero, so its error is relative to the other unknowns." for name in zero]
    zero = [own.name for own in outputs if own.passes_for_zero]
    return remarks + [f"{name} cannot be told from zero, so its error is relative to its terms." for name in zero]
