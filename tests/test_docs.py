"""The manual's examples run as written."""

import re
import shlex
from pathlib import Path

import pytest
from helpers import CONFIGS, ROOT

from piranns_cli import load, solve
from piranns_cli.config import schema

PAGES = [ROOT / "README.md", ROOT / "results/README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page",
    [ROOT / f"docs/{name}.md" for name in ("tutorial", "commands", "fitting", "studies")],
    ids=lambda page: page.stem,
)
def test_examples(cli, page):
    """A YAML or CSV block that begins with a file's name is that file. Commands and Python are run in order."""
    ran = 0
    for language, text in blocks(page):
        if language in ("yaml", "csv") and (name := re.match(r"# (\S+\.\w+)\n", text)):
            Path(name[1]).write_text(text)
        elif language == "python":
            exec(text, {})
        for line in text.splitlines() if language == "sh" else ():
            command, _, target = line.partition(" > ")
            done = cli(*shlex.split(command)[1:])
            assert done.code == 0, done.err
            ran += 1
            if target:
                Path(target).write_text(done.out)
    assert ran > 3


def test_the_tutorial_of_a_part_quotes_its_file():
    quoted = [text for language, text in blocks(ROOT / "docs/part.md") if language == "yaml"]
    lines = set("".join(quoted).splitlines())
    assert len(lines) > 10 and lines <= set((CONFIGS / "hook.yaml").read_text().splitlines())


def test_the_readme_shows_the_demo():
    shown = next(text for language, text in blocks(ROOT / "README.md") if language == "yaml")
    assert shown in (CONFIGS / "demo.yaml").read_text() and solve(CONFIGS / "demo.yaml").status == "converged"


@pytest.mark.parametrize("name", ["example4", "transport", "materials"])
def test_the_documented_formula_evaluates_a_file_with_h5py_and_numpy_alone(tmp_path, name):
    (code,) = (text for language, text in blocks(ROOT / "docs/format.md") if language == "python")
    exec(code, names := {})
    solve(CONFIGS / f"{name}.yaml", tmp_path, overrides={"tolerance": None if name == "example4" else 1e-2})
    assert "piranns" not in code
    for point in ([0.11, 0.57], [0.31, 0.13]):
        assert names["evaluate"](tmp_path / "result.h5", point) == pytest.approx([load(tmp_path)(*point)], abs=1e-6)


def test_every_key_is_in_the_reference():
    reference = (ROOT / "docs/config.md").read_text("utf-8")
    keys = {key for section in schema.Section.__subclasses__() for key in section.spellings()} - {"condition"}
    assert not [key for key in keys if not re.search(rf"[`.{{ ]{key}[`:.]", reference)]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    targets = re.findall(r'(?:\]\(|src=")(?!http)([\w./-]+)[)"#]', page.read_text("utf-8"))
    assert not [target for target in targets if not (page.parent / target).exists()]
