"""Every bundled example is solved, and plotted."""

import pytest
from helpers import CONFIGS

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("path", sorted(CONFIGS.glob("*.yaml")), ids=lambda path: path.stem)
def test_a_bundled_example(cli, path):
    done = cli("run", path, "--out", "out")
    assert done.code == 0 and "plots:" in done.err, done.err
