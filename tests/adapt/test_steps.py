"""The step controller alone, on an error that is a known power of the length."""

import numpy as np
import pytest

from piranns_cli.adapt.time.steps import Pace, StepController


def lengths_taken(steps, best, pace):
    """An error of (length / best)^(p + 1) times what is allowed."""
    taken = []
    while not steps.finished(pace):
        end = steps.next_end(pace)
        length = (end - pace.position) * abs(steps.span(pace))
        excess = (length / best) ** (steps.order + 1)
        taken += [length] * (excess <= 1)
        pace = steps.accepted(pace, end, excess) if excess <= 1 else steps.rejected(pace, length, excess)
    return np.array(taken)


@pytest.mark.parametrize("any_length", [False, True])
@pytest.mark.parametrize("breaks", [[0, 3, 10], [10, 0]])
def test_steps_fill_the_interval_at_nearly_the_best_length(breaks, any_length):
    steps = StepController(np.array(breaks, float), 4, any_length, 0, 0, diffusive=False, constant=True)
    taken = lengths_taken(steps, 0.1, Pace(10))
    assert taken.sum() == pytest.approx(10) and 100 <= len(taken) < (115 if any_length else 230)


def test_steps_follow_a_growing_mode_at_first():
    steps = StepController(np.array([0, 1.0]), 4, True, 0, growth_rate=300, diffusive=False, constant=True)
    taken = lengths_taken(steps, 1e3, Pace(1))
    assert (taken <= np.maximum(0.01, 0.2 * (np.cumsum(taken) - taken)) * (1 + 1e-9)).all() and len(taken) < 30
