"""Whether a solution has left the rows of a curve."""

import numpy as np

from piranns_cli.adapt.record import Iteration
from piranns_cli.config.build import Study
from piranns_cli.problem.outputs import Outputs
from piranns_cli.problem.symbols import symbols_of
from piranns_cli.space.fields.readings import read

_NEGLIGIBLE = 2e-3  # of a curve's span
_TIMES = 3  # in each stretch of a march


class Beyond:
    """It is shown each iteration, and keeps the extremes of the curves' arguments in those of the solution."""

    def __init__(self, study: Study):
        self._study, self._seen, reductions = study, dict[int, np.ndarray](), study.scope.reductions
        self._calls = [own for own in study.curves if not symbols_of(own, "normal", "found")]
        ends = [reductions.extreme(kind, call.args[0]) for call in self._calls for kind in ("minimum", "maximum")]
        self._ends = Outputs({str(k): own for k, own in enumerate(ends)}, reductions, study.flags, study.problem.tables)

    def notices(self, index: int, iteration: Iteration) -> list[str]:
        problem, field, (first, last) = self._study.problem, iteration.field, iteration.solution
        if not self._calls or problem.eigen or not (iteration.verdict or self._study.method.marches(problem)):
            return []
        grid = field.partition.grid[-1]
        times = np.linspace(grid[0], grid[-1], _TIMES) if problem.domain.time is not None else np.zeros(1)
        self._seen[index] = np.hstack([read(self._ends, problem.domain, field, np.array([t]), 1e-3)[0] for t in times])
        values = np.hstack([own for k, own in self._seen.items() if first <= k <= last or k == index]).real
        notices = []
        for call, own in zip(self._calls, values.reshape(len(self._calls), -1)):
            low, high = call.curve.knots[[0, -1]]
            for end, reached, sign in ((low, np.nanmin(own), -1), (high, np.nanmax(own), 1)):
                if sign * (reached - end) > _NEGLIGIBLE * (high - low):
                    cause = f"The curve {call.curve.name} ends at {end:.6g}, and its argument reaches {reached:.4g}."
                    notices.append(f"{cause} There it goes on straight.")
        return list(dict.fromkeys(notices))
