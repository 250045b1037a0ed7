"""Copy plots into a folder as small PNG files, named after their paths under results/.

usage: python -m benchmarks.figures FOLDER PLOT...
"""

import sys
from pathlib import Path

from PIL import Image


def shrink(source, target, scale=0.62):
    with Image.open(source) as image:
        small = image.convert("RGB").resize([round(scale * side) for side in image.size], Image.Resampling.LANCZOS)
    target.parent.mkdir(parents=True, exist_ok=True)
    small.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE).save(target, optimize=True)


if __name__ == "__main__":
    for plot in map(Path, sys.argv[2:]):
        shrink(plot, Path(sys.argv[1]) / "_".join(plot.parts[1:]))
