import re

from helpers import ROOT

ORDER = ["linalg", "problem", "space", "forms", "adapt", "config", "output", "runner", "chain", "api", "studies", "cli"]


def test_imports_point_one_way_and_the_numerics_know_no_files_or_screens():
    for path in (ROOT / "piranns_cli").rglob("*.py"):
        layer, text = path.relative_to(ROOT / "piranns_cli").parts[0].removesuffix(".py"), path.read_text("utf-8")
        if layer in ORDER:
            assert not set(re.findall(r"from piranns_cli\.(\w+)", text)) & set(ORDER[ORDER.index(layer) + 1 :]), path
        if layer in ORDER[:5]:
            assert not re.search(r"(import|from) (yaml|h5py|rich|matplotlib|pydantic)|\.truth\b", text), path
