"""One member of a sweep, as it runs in a worker, which shares no folder with the sweep."""

import tempfile
from functools import lru_cache
from pathlib import Path

from piranns_cli.adapt.initial.neighbour import Neighbour
from piranns_cli.adapt.verdict import Stop
from piranns_cli.config.build import Study, build
from piranns_cli.config.preflight import check
from piranns_cli.config.source import Source
from piranns_cli.errors import InputError, bug_report
from piranns_cli.output.layout import Row
from piranns_cli.output.stored import Stored
from piranns_cli.output.sweep_file import FAILED, Outcome
from piranns_cli.runner import measured, run
from piranns_cli.threads import using_threads


@lru_cache(maxsize=1)
def _neighbour(family: str) -> Neighbour:
    return Neighbour()


def run_member(source: Source, family: str = "", keep: bool = False) -> Outcome:
    """On one thread, so that the numbers do not depend on how many run beside it.

    Members of one `family` start from the partition of the last that their worker solved. With `keep`, the outcome
    holds the result file.
    """
    history = list[Row]()
    try:
        study = build(source)
        return (_kept if keep else _solved)(
            study, _neighbour(family) if family and study.method.free else None, history
        )
    except InputError as error:
        return Outcome(FAILED, error.one_line, history)
    except Exception as error:  # whatever one member meets, the others go on
        return Outcome(FAILED, bug_report(error), history)


def _solved(study: Study, neighbour: Neighbour | None, history: list[Row]) -> Outcome:
    check(study)
    try:
        with study.source.blamed(), using_threads(1):
            for iteration, row, _ in measured(study, neighbour=neighbour):
                history.append(row)
                best, verdict = iteration.solution[1], iteration.verdict
    except Stop as stop:
        verdict = stop.verdict
    assert verdict
    return Outcome(verdict.status if history else FAILED, verdict.reason, history, history[best] if history else {})


def _kept(study: Study, neighbour: Neighbour | None, history: list[Row]) -> Outcome:
    with tempfile.TemporaryDirectory(prefix="piranns-") as folder:
        stored = Stored(run(study, Path(folder), False, history.append, neighbour, threads=1))
        stored.file.close()
        final = history[stored.solution[-1]] if history else {}
        return Outcome(stored.status if history else FAILED, stored.reason, history, final, stored.path.read_bytes())
