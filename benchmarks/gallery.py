"""Solve the bundled examples, and write docs/gallery.md with a picture of each.

usage: python -m benchmarks.gallery [EXAMPLE ...]    (with names, only their pictures are made again)
"""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

from benchmarks.figures import shrink
from benchmarks.timing import PIRANNS, ROOT

SECTIONS = {
    "Heat, fields and shapes": "demo peak polygon gasket materials contact measured wire well sphere",
    "Solids and flows": "hook beam bracket bridge plate membrane cavity layer bratu",
    "In time": "heat burgers allen_cahn wave transport kdv schroedinger oven ice",
    "Several physics": "cold_plate lagging night",
    "Found numbers": "duct fit tank",
    "Design studies": "ignition fin",
    "Eigenvalues": "drum hydrogen stability",
}
PLOTS = {
    "hook": "plot_1",
    "cold_plate": "plot_1",
    "night": "outputs",
    "oven": "outputs",
    "ignition": "path",
    "bracket": "peak_stress",
    "cavity": "streamlines",
    "fit": "fit",
    "tank": "outputs",
    "drum": "modes",
    "hydrogen": "modes",
    "stability": "spectrum",
}
WIDTH, HEIGHT = 440, 330
HEADER = """# Gallery

`piranns example NAME` prints each of these files, and `make gallery` solves them all and rewrites this page.
The paper's examples are in [their own report](../results/README.md).
"""


def draw(name):
    config = ROOT / f"configs/{name}.yaml"
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run([PIRANNS, "run", config, "--out", folder], capture_output=True)
        plot = Path(folder) / f"{PLOTS.get(name, 'solution')}.png"
        with Image.open(plot) as image:
            scale = min(WIDTH / image.width * (1 + (image.width > 2 * image.height) / 2), HEIGHT / image.height)
        shrink(plot, ROOT / f"docs/gallery/{name}.png", 0.9 if name == "hook" else scale)
        if name == "hook":  # for its tutorial
            subprocess.run([PIRANNS, "check", config, "--plot", "--out", folder], capture_output=True)
            shrink(plot.with_stem("domain"), ROOT / "docs/gallery/hook_faces.png")


def row(name):
    about = (ROOT / f"configs/{name}.yaml").read_text("utf-8").splitlines()[0].strip("# ").split(" It needs")[0]
    return f"| [`{name}`](../configs/{name}.yaml): {about} | ![{name}](gallery/{name}.png) |\n"


if __name__ == "__main__":
    for example in sys.argv[1:] or " ".join(SECTIONS.values()).split():
        draw(example)
    tables = [
        f"\n## {title}\n\n| | |\n| --- | --- |\n" + "".join(map(row, names.split()))
        for title, names in SECTIONS.items()
    ]
    (ROOT / "docs/gallery.md").write_text(HEADER + "".join(tables), "utf-8")
