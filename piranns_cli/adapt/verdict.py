"""How a run ends. Code looks at the cause; the reason is for the user."""

from dataclasses import dataclass
from enum import Enum, auto

CONVERGED, COMPLETED, NOT_CONVERGED, INTERRUPTED = "converged", "completed", "not_converged", "interrupted"


class Cause(Enum):
    CONFIRMED = auto()
    ITERATIONS_RAN = auto()
    UNFINISHED = auto()
    MAX_ITERATIONS = auto()
    MAX_ELEMENTS = auto()
    MAX_SECONDS = auto()
    MEMORY = auto()
    OVERFLOW = auto()
    BUG = auto()
    ROUNDING = auto()
    SINGULAR_POINT = auto()
    STAGNATION = auto()
    FACETS = auto()
    UNSEEN = auto()
    ERROR_GROWTH = auto()
    SHOCK = auto()
    UNBOUNDED = auto()
    NOT_IDENTIFIABLE = auto()
    NOT_FOUND = auto()
    NO_EIGENVALUE = auto()
    STEPS_COLLAPSE = auto()
    NOT_UNIQUE = auto()
    NO_SOLUTION = auto()
    ILL_CONDITIONED = auto()
    NONLINEAR_STALL = auto()


_STATUS = {Cause.CONFIRMED: CONVERGED, Cause.ITERATIONS_RAN: COMPLETED, Cause.UNFINISHED: INTERRUPTED}


@dataclass(frozen=True)
class Verdict:
    cause: Cause
    reason: str

    @property
    def status(self) -> str:
        return _STATUS.get(self.cause, NOT_CONVERGED)

    @property
    def hopeless(self) -> bool:
        """Whether the fault is in the problem, so that neither an estimate nor a later time means anything."""
        return self.cause in (
            Cause.NOT_UNIQUE,
            Cause.NO_SOLUTION,
            Cause.ILL_CONDITIONED,
            Cause.NONLINEAR_STALL,
            Cause.NO_EIGENVALUE,
        )


class Stop(Exception):
    """A run ends before a solve that it cannot or need not do."""

    def __init__(self, verdict: Verdict):
        self.verdict = verdict
