"""The error of each output: predicted by duality, then calibrated and confirmed as the L2 error is."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from piranns_cli.adapt import extrapolation
from piranns_cli.adapt.estimate import bound
from piranns_cli.adapt.estimate.assessment import SLOWEST_FALL, TELLING, Assessment
from piranns_cli.adapt.estimate.duality import error_terms, hidden_peaks
from piranns_cli.adapt.estimate.ripples import OutputRipples, share_at_blunt_bends
from piranns_cli.adapt.estimate.smoothness import ROUGH
from piranns_cli.adapt.estimate.unbounded import DEEP, keeps_growing, poles
from piranns_cli.adapt.extrapolation import SAFETY
from piranns_cli.adapt.find.steady import Finding
from piranns_cli.adapt.solve import Step
from piranns_cli.adapt.targets import Reading, Targets
from piranns_cli.arrays import Array
from piranns_cli.problem.outputs import INTEGRAL
from piranns_cli.problem.symbols import decode
from piranns_cli.space.fields.readings import read

# The parts of an error cancel, so one change can be small by chance. It may lower a prediction only this far.
_LEAST_CALIBRATION = 0.1
# In the energy formulation the prediction is near a bound, and its true errors were seen to reach 0.95 of it.
_LEAST_IN_ENERGY = 0.4, 0.2
_STUCK = 0.5  # a prediction that falls by less, at the floor, is that of two independent rounding errors
_LARGEST = 0.3  # of a relative prediction: an output that is far off is no sign that the solve has failed
_DEEPEST = DEEP + 6  # levels: an output that has not shown itself unbounded by then is left to the other verdicts
_ROUNDING = 1e-13  # of an output's terms


class Inherited(NamedTuple):
    """The error of an eigenvalue, which outputs may depend on."""

    terms: Array  # (elements,)
    floor: float
    size: float


@dataclass(frozen=True)
class OutputErrors:
    """Arrays with an entry for each output. Errors are absolute."""

    values: Array
    sizes: Array  # of their terms
    terms: Array  # (outputs, elements) the predicted error
    floors: Array  # that quadrature and rounding leave
    places: Array  # (outputs, axes) of maxima
    poles: Array  # (outputs, axes) where they are unbounded, or nan
    trail: Array  # (solves, outputs, 2) how many levels deep the element with most of the error was, and the size
    calibration: Array
    changes: Array
    measured: Array  # the error that an enrichment solve vouches for
    ripples: Array  # (outputs, elements) the error that facets can cause, which does not add up

    def part(self, outputs: slice) -> "OutputErrors":
        return OutputErrors(**{k: v[:, outputs] if k == "trail" else v[outputs] for k, v in vars(self).items()})

    @classmethod
    def joined(cls, parts: list["OutputErrors"]) -> "OutputErrors":
        shortest = min(len(part.trail) for part in parts)
        arrays = {
            name: np.concatenate([getattr(part, name) for part in parts]) for name in vars(parts[0]) if name != "trail"
        }
        return cls(**arrays, trail=np.hstack([part.trail[-shortest:] for part in parts]))

    @property
    def errors(self) -> Array:
        return np.max([self.calibration * self.terms.sum(axis=1), self.floors, self.ripples.max(axis=1)], axis=0)

    @property
    def unbounded(self) -> Array:
        return np.asarray(np.isfinite(self.poles).any(axis=1))

    @property
    def closing_in(self) -> bool:
        """Whether refinement is on its way down to a singular point, where an output may yet turn out unbounded."""
        depths = self.trail[-3:, :, 0]
        return bool(((depths[-1] > depths[0]) & (depths[-1] < _DEEPEST)).any())

    def readings(self, targets: Targets, known: bool) -> list[Reading]:
        """The digits that are shown rest on the error, so that is no less than the last check allows for."""
        errors = np.maximum(self.errors, np.nan_to_num(self.measured, posinf=0) / SAFETY)
        errors, scales = errors if known else np.nan * errors, targets.scales(self.values, errors, self.sizes)[0]
        relative = errors / scales
        places = np.where(self.unbounded[:, None], self.poles, self.places)
        return list(map(Reading, targets.names, self.values, errors, relative, places, self.unbounded))


def assess_outputs(
    step: Step,
    now: Assessment,
    old: OutputErrors | None,
    targets: Targets,
    finding: Finding | None = None,
    inherited: Inherited | None = None,
    shared: Array | None = None,
) -> OutputErrors:
    """`shared` (elements,) is a further relative error of each."""
    problem, space = step.problem, step.solution.space
    _, readings = read(problem.outputs, problem.domain, step.solution.field, np.array([problem.end]), targets.accuracy)
    values, terms = (
        readings.values[:, -1],
        np.nan_to_num(error_terms(step, readings, finding.adjusted(readings) if finding else None)),
    )
    typical = np.repeat(now.sizes, problem.parts)
    sizes, found = (
        readings.sizes(typical),
        poles(problem, readings, typical if now.enriched or (now.weak and old) else None),
    )
    if finding:  # a number that is found to be zero is measured against the size at which it would matter
        sizes = np.maximum(sizes, np.abs(finding.linearised.total(readings)[1]) @ finding.sizes)
    floors = readings.errors
    # No gradient shows how a jump moves with the solution. Its error stands in, and the changes calibrate that.
    jumping = readings.spread([own.terms.sum() * own.reducer.jumps for own in readings.reduced.values()])
    terms += np.outer(jumping, now.errors**2 / max(now.predicted, 1e-300))
    terms += 0 if shared is None else np.outer(np.abs(values), shared)
    if inherited:
        slopes = np.max(
            [np.abs(own) for symbol, own in readings.slopes.items() if decode(symbol)[0] == "found"], axis=0
        )
        terms, floors = terms + np.outer(slopes, inherited.terms), floors + slopes * inherited.floor
        sizes = np.maximum(sizes, slopes * inherited.size)
    worst, heights = np.argmax(terms, axis=1), np.abs(values)
    for symbol, own in readings.reduced.items():
        for output in np.flatnonzero(readings.slopes[symbol]) if own.maxima and len(own.rule.element) else ():
            assert own.maxima
            hidden = hidden_peaks(step, now, own)
            terms[output] += abs(readings.slopes[symbol][output]) * hidden
            # The peak to watch is the highest, or else the best resolved of those that may overtake it.
            rough, top = now.spectrum.rate > ROUGH, own.rule.element[0]
            rising = hidden * rough / space.relative_widths
            worst[output] = np.argmax(rising) if rising.any() and not rough[top] else top
            heights[output] = abs(own.maxima.by_element[worst[output]])
    trail = np.column_stack([-np.log2(space.relative_widths[worst]), heights])[None]
    trail = np.vstack([old.trail, trail]) if old else trail
    for output in np.flatnonzero([keeps_growing(*own.T) for own in trail.swapaxes(0, 1)]):
        found[output] = space.elements.centres[worst[output], : found.shape[1]]
    floors, ones = floors + _ROUNDING * sizes, np.ones(len(values))
    ripples = OutputRipples(problem, readings).by_element()
    new = OutputErrors(values, sizes, terms, floors, readings.places, found, trail, ones, sizes, np.inf * ones, ripples)
    local = [
        bool(own) and all(part.reducer.kind != INTEGRAL for part in own)
        for own in map(readings.parts, range(len(ones)))
    ]
    least = np.where(local, _LEAST_IN_ENERGY[1], _LEAST_IN_ENERGY[0])
    return compared(new, old, now, share_at_blunt_bends(step.loss, terms), least) if old else new


def compared(
    new: OutputErrors, old: OutputErrors, now: Assessment, erratic: Array | float = 0.0, least: Array | float = 1.0
) -> OutputErrors:
    """As for the L2 error, the change calibrates the prediction.

    No change discredits the `erratic` share of a prediction. In the energy formulation it sees the error of every
    element, and so any refinement is a check of it.
    """
    changes, expected = np.abs(new.values - old.values), old.terms.sum(axis=1) + 1e-3 * old.floors + 1e-300
    falls = new.terms.sum(axis=1) / expected
    learnt = np.maximum(
        extrapolation.earlier(np.maximum(changes - old.floors, 0), np.minimum(falls, SLOWEST_FALL)) / expected,
        _LEAST_CALIBRATION,
    )
    if now.weak and not now.enriched:
        new = replace(new, changes=changes, calibration=np.maximum(np.maximum(learnt, erratic), least))
        return replace(new, measured=SAFETY * new.errors) if now.fair and now.settled else new
    calibration = np.where(now.enriched | (falls < TELLING), learnt, old.calibration)
    new = replace(new, changes=changes, calibration=np.maximum(calibration, erratic))
    if not np.isfinite(now.measured):
        return new
    if now.floored:  # and the residual is rounding, which predicts nothing
        calibration = np.minimum(new.calibration, changes / (falls * expected + 1e-300))
        new = replace(new, calibration=np.where(falls > _STUCK, calibration, new.calibration))
        falls = np.minimum(falls, _STUCK)
    else:
        falls = extrapolation.rate(
            falls, changes - old.floors, np.where(np.isfinite(old.measured), old.changes, np.inf)
        )
    return replace(
        new, measured=np.array([bound.enrichment(*own) for own in zip(changes, falls, 0 * falls, new.errors)])
    )


def overall(now: Assessment, outputs: OutputErrors | None, targets: Targets) -> Assessment:
    """All that the tolerance holds for as one assessment, which refinement and stopping then go by."""
    if outputs is None:
        return now
    fields, errors = targets.unknowns.max(), outputs.errors
    weights = targets.outputs / np.nan_to_num(targets.scales(outputs.values, errors, outputs.sizes)[1], nan=np.inf)
    totals = outputs.terms.sum(axis=1)
    shares = np.sqrt(outputs.terms / (totals[:, None] + 1e-300))  # whose squares add up to one
    raw = np.hypot(fields * now.predicted, min(float(np.linalg.norm(weights * totals)), _LARGEST)) + 1e-300
    each = np.vstack(
        [fields * now.calibration * now.errors, (weights * outputs.calibration * totals)[:, None] * shares]
    )
    worst = outputs.ripples.max(axis=1) / (np.linalg.norm(outputs.ripples, axis=1) + 1e-300)
    swings, own = (weights * worst)[:, None] * outputs.ripples, np.maximum(fields * now.ripples, now.shifts)
    ripples = np.maximum(own, (swings * (swings > each[1:])).max(axis=0))
    rippled, each = ripples > 0, np.maximum(each, np.vstack([own + 0 * now.local, swings]))
    local = np.linalg.norm(each, axis=0) + 1e-150
    local, noisy = local * raw / np.linalg.norm(local), (now.accounted == 0) & ~rippled
    # A small element can pass for rounding beside the others' noise, and yet hold most of an output's error.
    asked, ruling = weights > 0, noisy & (each[1:] > each[0]).any(axis=0) & (not now.floored)
    return replace(
        now,
        local=local,
        distant=0 * local,
        accounted=np.maximum(now.accounted, rippled | ruling),
        shadowed=now.shadowed & ~rippled,
        ripples=ripples,
        calibration=max(np.linalg.norm(each, axis=1).max() / raw, 1e-300),
        estimate=max(fields * now.estimate, (weights * errors)[asked].max(initial=0)),
        measured=max(fields and fields * now.measured, (weights[asked] * outputs.measured[asked]).max(initial=0)),
        changes=np.vstack([fields**2 * now.changes, ((weights * outputs.changes)[asked, None] * shares[asked]) ** 2]),
        floored=now.floored
        and bool(np.linalg.norm(local[~noisy]) <= np.hypot(np.linalg.norm(local[noisy]), now.predicted)),
        sluggish=now.sluggish and bool(fields),
        explained=not now.unexplained,
        goal_oriented=now.weak and not fields,
    )
