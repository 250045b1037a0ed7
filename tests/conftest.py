import logging
import sys
from types import SimpleNamespace

import pytest
from hypothesis import settings

from piranns_cli.cli.app import main

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def bugs():
    """The exceptions that the product has turned into a request for a bug report. Any that is left fails the test."""
    logger, handler, met = logging.getLogger("piranns_cli.errors"), logging.Handler(), []
    handler.emit = lambda record: met.append(record.exc_info[1])
    logger.setLevel(logging.DEBUG)
    logger.addHandler(handler)
    yield met
    logger.removeHandler(handler)
    if met:
        raise met[0]


@pytest.fixture
def cli(monkeypatch, capsys, tmp_path):
    """The command, run in this process and in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["piranns", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
        out, err = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=out, err=err)

    return call
