"""The error of a method with fixed widths or weights, which cannot enrich itself: free solves measure it."""

from dataclasses import replace
from functools import partial

import numpy as np

from piranns_cli.adapt.analysis import Analysis, Start
from piranns_cli.adapt.estimate.assessment import Assessment, assess
from piranns_cli.adapt.estimate.outputs import OutputErrors
from piranns_cli.adapt.estimate.stability import Stability
from piranns_cli.adapt.refine.strategies import Enrichment
from piranns_cli.adapt.solve import Solution, Step, mean_squares
from piranns_cli.arrays import Array
from piranns_cli.space.space import Space

_MARGIN = 1.1  # on a distance from the reference, which quadrature measures to about a tenth


def against_reference(
    analysis: Analysis, step: Step, now: Assessment, outputs: OutputErrors | None, enrichment: Enrichment
) -> tuple[Assessment, OutputErrors | None]:
    """With d the distance from the reference, the bound is 1.1 d plus its own, which a second solve gives."""
    problem, reference, latest, degree = step.problem, step.solution, now, enrichment.degrees.start
    context, targets, theirs = analysis.context, analysis.context.targets, None
    for second in (False, True):
        with context.stopwatch("refinement"):
            partition = enrichment.refine(reference.space, latest, enrichment.mark(latest, latest.errors))
            partition = partition.refined_while(partial(context.narrow(problem).hidden, degree=degree))
            space = Space(
                problem.domain,
                partition,
                context.reference_family,
                spare=context.reference_solver.formulation.spare_points,
            )
        start = Start(problem, reference, np.repeat(now.sizes, problem.parts))
        solved = analysis.solve(context.reference_solver, space, start)
        with context.stopwatch("indicator"):
            problem, reference, previous = solved.step.problem, solved.step.solution, latest if second else None
            latest = assess(solved.step, previous, second, targets.norm)
            theirs = solved.assess(latest, theirs, targets)[0]
            difference = np.nan_to_num(reference.values - _values_on(step.solution, space))
            allowed = latest.sizes / np.maximum(targets.norm, 1e-30)
            errors = np.sqrt(mean_squares(problem, space, difference).sum(axis=1)) / allowed
            estimate = max(float(errors.max()), latest.estimate * second)
        if estimate * targets.unknowns.max() > (enrichment.tolerance or 0):
            break
    if outputs and theirs:
        distances = np.abs(outputs.values - theirs.values)
        calibration = np.maximum(distances, theirs.errors * second) / (outputs.terms.sum(axis=1) + 1e-300)
        outputs = replace(outputs, calibration=calibration, measured=_MARGIN * distances + theirs.measured)
    now = replace(
        now,
        estimate=estimate,
        measured=_MARGIN * estimate + latest.bound,
        calibration=estimate / max(now.predicted, 1e-300),
        stability=Stability(relative=latest.stability.relative, steady=latest.stability.steady),
    )
    return now, outputs


def _values_on(solution: Solution, space: Space) -> Array:
    return solution.field.evaluate(space.domain, space.interior.inputs.points, [(0,) * space.domain.dimension])[0]
