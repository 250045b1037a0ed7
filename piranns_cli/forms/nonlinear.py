"""Minimising the loss: one Gauss-Newton step if the problem is linear, and Levenberg-Marquardt if not."""

import time
from collections.abc import Iterable
from contextlib import suppress
from typing import TYPE_CHECKING

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.forms.assembly import BlockCache
from piranns_cli.forms.discretisation import Minimum
from piranns_cli.linalg.cgls import cgls
from piranns_cli.linalg.factorization import Factorization

if TYPE_CHECKING:
    from piranns_cli.forms.loss import Loss

_SETTLED = 1e-4  # a step that promises less than this share of the loss ends the iteration
_NEAR = 0.03  # of the solution: after a step below this, the Jacobian has all but stopped changing
_STILL = 1e-4  # and until all steps since add up to this, a new Jacobian would do no better
_ROUNDED = 1e-12  # of the solution: such a step only moves rounding about, as in a flow that a polynomial solves
_LEAST_ROOM = 1e-9
_MOST_JACOBIANS = 25
_SECANTS = 8  # tried after a failed step, each for a factorisation
_TO_BARRIER = 0.9  # of the way that was seen to be free, so that no point ends next to a pole
_MOST_STAGES = 40


class Minimizer:
    def __init__(self, loss: "Loss", cache: BlockCache, deadline: float = np.inf):
        self.loss, self.cache, self.deadline = loss, cache, deadline

    def _factorize(self, coefficients: Array | None) -> Factorization:
        begun = time.perf_counter()
        jacobian = self.loss.jacobian(coefficients, self.cache)
        self.loss.assembly_seconds += time.perf_counter() - begun
        return Factorization(jacobian)

    def at(self, start: Array, offset: Array | float = 0.0) -> Minimum:
        factors = self._factorize(start)
        unknowns = start.ravel()
        return Minimum(
            unknowns, self.loss.residual(unknowns, factors.jacobian) - offset, factors, self.loss.shape, settled=False
        )

    def minimize(self, start: Array | None, far: bool = False, others: Iterable[Array] = ()) -> Minimum:
        """`far` says that the start is only a guess, and that continuation or `others` may do better."""
        if self.loss.problem.linear:
            factors = self._factorize(None)
            data = self.loss.residual(None, factors.jacobian)
            solution, capped = cgls(factors, data)
            return Minimum(solution, data + factors.jacobian @ solution, factors, self.loss.shape, not capped)
        assert start is not None
        direct = self._descend(start)
        if not (far and direct.damped):
            return direct
        continued, arrived = self._continue(start, direct)
        best = continued if continued and continued.loss < 0.5 * direct.loss else direct
        for other in others if best.damped and not arrived else ():
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                if (trial := self._descend(other)).loss < 1e-4 * best.loss:
                    return trial
        self.loss.linearize(best.coefficients)
        return best

    def approach(self, start: Array) -> Array | None:
        """Coefficients near the minimum, if full steps lead there. Their errors square, so no step need be exact."""
        for _ in range(_MOST_JACOBIANS):
            best = self.at(start)
            step = -best.factors.solve(best.factors.jacobian.adjoint(best.residual))
            near = self._size(step, start) < _NEAR
            if self._search(best, step, 0.0, (1.0,)) < 1 or near or time.monotonic() > self.deadline:
                return best.coefficients if near else None
            start = best.coefficients
        return None

    def _continue(self, start: Array, direct: Minimum) -> tuple[Minimum | None, bool]:
        """Follow F(c) = (1 - s) F(start) from s = 0 to 1. From a zero start, that turns the data up gradually.

        Also says whether full steps led all the way, so that no fold lies between the start and a solution.
        """
        initial = self.loss.residual(start.ravel(), direct.factors.jacobian)
        if direct.loss < 1e-8 * (initial @ initial):
            return None, False
        reached, stride = 0.0, 0.25
        for _ in range(_MOST_STAGES):
            goal = min(1.0, reached + stride)
            stage = self._descend(start, (1 - goal) * initial, patience=5, undamped=True)
            if stage.damped:
                stride /= 3
            else:
                start, reached, stride = stage.coefficients, goal, 1.6 * stride
            if reached == 1 or stride < 1e-3 or time.monotonic() > self.deadline:
                break
        return self._descend(start), reached == 1

    def _descend(
        self, start: Array, offset: Array | float = 0.0, patience: int = _MOST_JACOBIANS, undamped: bool = False
    ) -> Minimum:
        best = self.at(start, offset)
        marquardt, fresh, slow, last_promise, secants, drift = 0.0, True, 0, np.inf, not undamped, 0.0
        while patience and slow < 3 and np.isfinite(best.loss) and time.monotonic() < self.deadline:
            step = self._step(best, marquardt)
            image = best.factors.jacobian @ step
            before, promise = best.loss, -(2 * best.residual + image) @ image
            lengths = self._lengths(step, best.coefficients) if fresh and not undamped else (1.0,)
            length = self._search(best, step, offset, lengths)
            rounding = 0.01 * best.factors.jacobian.rounding(best.coefficients).sum()
            drift += (size := self._size(step, best.coefficients))
            rounded = promise <= rounding or (fresh and size < _ROUNDED)
            if (promise < _SETTLED * before and (fresh or size < 1e-5)) or rounded:
                best.settled = True
                break
            if fresh and length < 1 and promise > 0.1 * before and promise > 100 * rounding:
                best.damped = True
                if undamped:
                    break
            if secants and fresh and length < 1 and not marquardt:
                with np.errstate(all="ignore"):  # a secant to a far trial can overflow, and then lowers nothing
                    length = self._follow_secants(best, offset) or length
                secants = best.loss < 0.8 * before
            if fresh:
                marquardt = marquardt / 10 * (marquardt > 1e-2) if length else max(30 * marquardt, 1.0)
            if fresh or (length == 1 and drift < _STILL):
                slow = 0 if best.loss < 0.98 * before else slow + 1
            # Near the minimum the old factors still contract quickly, at a fraction of the cost of new ones.
            # On cut elements the steps then creep on in modes that the damping holds back, whatever the factors.
            serve = promise < 0.1 * last_promise or (slow and drift < _STILL)
            if length == 1 and not marquardt and size < _NEAR and serve:
                fresh, last_promise = False, promise
            elif length or not fresh:
                coefficients, fresh, patience, last_promise = best.coefficients, True, patience - 1, np.inf
                drift = 0.0
                del best.factors  # they are most of the memory, and the new ones can have it
                best.factors = self._factorize(coefficients)
        best.settled |= slow == 3
        return best

    def _size(self, step: Array, coefficients: Array) -> float:
        """Relative to the solution, in the units of the weights. Small elements count as much as large ones."""
        squares = self.loss.space.summed_mean_squares(np.vstack([self.loss.coefficients(step), coefficients]))
        moved, whole = squares.reshape(2, -1) @ self.loss.scaled.scales**-2.0
        return float(np.sqrt(moved) / np.sqrt(whole + 1e-300))  # from a zero start, the ratio of squares overflows

    def _lengths(self, step: Array, coefficients: Array) -> tuple[float, ...]:
        """To try in turn. Where a slope nearly vanishes, as that of T^4 does, a step is far too long."""
        size = self._size(step, coefficients) * coefficients.any()
        return 1.0, 0.5, 0.2, *(length for length in 0.2 ** np.arange(2, 25) if length * size > 1)

    def _follow_secants(self, best: Minimum, offset: Array | float) -> float:
        """At a kink or a root the tangent says nothing of the other side, and the secant to a failed step does."""
        factors, before = self._factorize(best.coefficients), best.loss
        for _ in range(_SECANTS):
            step = cgls(factors, best.residual, accuracy=1e-2).x
            step *= self._room(best, step)
            if self._search(best, step, offset, (1.0,)) and best.loss < 0.5 * before:
                break
            self.loss.bend(best.coefficients, self.loss.coefficients(best.unknowns + step))
            factors = self._factorize(best.coefficients)
        self.loss.straighten(best.coefficients)
        return 0.5 * (best.loss < before)

    def _step(self, best: Minimum, marquardt: float) -> Array:
        """The d that minimises |J d + r|^2 + marquardt * |r|^2 |d|^2 / |u|^2, with d and u in L2."""
        if not marquardt:
            return cgls(best.factors, best.residual, accuracy=1e-2).x
        # A step as large as the solution costs `marquardt` times the loss, whatever the units.
        elements, scales = self.loss.space.elements, self.loss.scaled.scales
        mass = np.repeat(elements.widths.prod(axis=1), elements.ranks) / scales[:, None] ** 2
        size = np.sum(mass * best.coefficients**2) or np.sum(mass * self.loss.coefficients(self._step(best, 0)) ** 2)
        damping = np.sqrt(marquardt * best.loss * mass / size).ravel()
        return cgls(Factorization(best.factors.jacobian, damping), best.residual, accuracy=1e-2).x

    def _room(self, best: Minimum, step: Array) -> float:
        """The share of a step that keeps every pole, root and logarithm on the side of zero that it is on."""
        before, room = self.loss.barriers(best.coefficients), 1.0
        while len(before) and room > _LEAST_ROOM:
            after = self.loss.barriers(self.loss.coefficients(best.unknowns + room * step))
            if not (np.isnan(after) | (after * before < 0)).any():
                return room if room == 1 else _TO_BARRIER * room
            room *= 0.7
        return 0.0 if len(before) else 1.0

    def _search(self, best: Minimum, step: Array, offset: Array | float, lengths: tuple[float, ...]) -> float:
        """Move `best` by the first of these multiples of the step that lowers the loss; 0 if none does."""
        room = self._room(best, step)
        for length in (room * length for length in lengths):
            trial = best.unknowns + length * step
            with np.errstate(all="ignore"):
                residual = self.loss.residual(trial, best.factors.jacobian) - offset
                if residual @ residual < best.loss:
                    best.unknowns, best.residual = trial, residual
                    return length
        return 0.0
