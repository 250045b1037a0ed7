"""What a run reports as it goes."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

from piranns_cli.adapt.find.data import Predicted
from piranns_cli.adapt.targets import Curves, Reading
from piranns_cli.adapt.verdict import Verdict
from piranns_cli.arrays import Array
from piranns_cli.space.fields.field import Field

PHASES = ("assembly", "solve", "indicator", "refinement")


@dataclass(frozen=True)
class Iteration:
    """One solve; or, when marching in time, a stretch of steps on one partition."""

    field: Field
    rank: int  # how many of the output weights rounding leaves independent
    indicators: Array  # (elements,)
    residual: float
    estimate: float | None
    seconds: dict[str, float]
    solution: tuple[int, int]  # the first and last of the iterations that now make up the best solution
    solution_estimate: float | None
    memory: dict[str, Array]  # with the field, all that is needed to go on from here
    verdict: Verdict | None = None
    notices: Sequence[str] = ()
    reached: float | None = None  # the share of the interval that a march has covered
    outputs: Sequence[Reading] = ()  # at its last time
    curves: Curves | None = None
    found: dict[str, Array] | None = None  # the values of found numbers and functions
    predicted: tuple[Predicted, Array] | None = None  # in a march: for the readings, and the same by its companion


class Stopwatch:
    def __init__(self) -> None:
        self.seconds = dict.fromkeys(PHASES, 0.0)

    @contextmanager
    def __call__(self, phase: str) -> Iterator[None]:
        """Time within another phase counts for that one alone."""
        begun = time.perf_counter() - sum(self.seconds.values())
        try:
            yield
        finally:
            self.seconds[phase] += time.perf_counter() - sum(self.seconds.values()) - begun

    def lap(self) -> dict[str, float]:
        """The times since the last lap."""
        seconds, self.seconds = self.seconds, dict.fromkeys(PHASES, 0.0)
        return seconds | {"total": sum(seconds.values())}
