"""One member of a sweep, as it runs in a worker: no files in, none out."""

from piranns_cli.adapt.verdict import Stop
from piranns_cli.config.build import build
from piranns_cli.config.preflight import check
from piranns_cli.config.source import Source
from piranns_cli.errors import InputError, bug_report
from piranns_cli.output.sweep_file import FAILED, Outcome
from piranns_cli.runner import measured
from piranns_cli.threads import using_threads


def run_member(source: Source) -> Outcome:
    """On one thread, so that the numbers do not depend on how many run beside it."""
    history, best = [], -1
    try:
        study = build(source)
        check(study)
        with source.blamed(), using_threads(1):
            for iteration, row, _ in measured(study):
                history.append(row)
                best, verdict = iteration.solution[1], iteration.verdict
    except Stop as stop:
        verdict = stop.verdict
    except InputError as error:
        return Outcome(FAILED, error.one_line, history)
    except Exception as error:  # whatever one member meets, the others go on
        return Outcome(FAILED, bug_report(error), history)
    assert verdict
    return Outcome(verdict.status if history else FAILED, verdict.reason, history, history[best] if history else {})
