"""Outlines that cross. The even-odd rule would make a hole of their overlap, and a union could fill a notch."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import shapely

from piranns_cli.arrays import Array
from piranns_cli.errors import InputError
from piranns_cli.problem import curves
from piranns_cli.problem.loops import Loops

_CHORDS = 32  # on each curved piece
_THIN = 1e-5  # of the drawing's size: an overlap that is thinner comes from rounded coordinates


def refuse_overlaps(loops: Loops) -> None:
    """Outlines may touch, and may lie in one another."""
    points, size = curves.sampled(loops.pieces, 2 * _CHORDS), np.ptp(loops.points, axis=0).max()
    sags = np.linalg.norm(points[:, 1::2] - (points[:, :-1:2] + points[:, 2::2]) / 2, axis=2).max(axis=1)
    strides = np.where(sags > 1e-12 * size, 1, 2 * _CHORDS)
    areas, blurs = [], []
    for ring in _rings(loops.nodes):
        corners = np.concatenate([points[k, :: way * strides[k]][:-1] for k, way in ring])
        outline = shapely.Polygon(corners if len(corners) > 2 else None)
        areas.append(shapely.make_valid(outline, method="structure", keep_collapsed=False))
        blurs.append(_THIN * size + max(sags[k] for k, _ in ring))
        if not outline.is_valid:  # where it winds twice, the two ways to fill it differ
            even_odd = shapely.make_valid(outline).buffer(0)
            _refuse_if_thick([areas[-1] - even_odd], blurs[-1], "an outline crosses itself")
    for a, b in shapely.STRtree(areas).query(areas, "overlaps").T.tolist():
        parts = [areas[a] & areas[b], areas[a] - areas[b], areas[b] - areas[a]]
        _refuse_if_thick(parts, max(blurs[a], blurs[b]), "two outlines cross")


def _refuse_if_thick(parts: list[shapely.Geometry], blur: float, cause: str) -> None:
    if not any(part.buffer(-blur).is_empty for part in parts):
        place = parts[0].representative_point()
        raise InputError(
            f"{cause}, with an overlap at ({place.x:.6g}, {place.y:.6g})",
            "Unite or trim them in the drawing. Or give each a layer, and list those under 'keep' and 'remove'.",
        )


def _rings(nodes: Array) -> Iterator[list[tuple[int, int]]]:
    """Closed chains of pieces, each with its direction. Where several meet, the chain follows the file's order."""
    ends, meeting = nodes.tolist(), defaultdict[int, set[int]](set)
    for piece, pair in enumerate(ends):
        for node in pair:
            meeting[node].add(piece)
    for piece, (start, _) in enumerate(ends):
        ring, node = list[tuple[int, int]](), start
        while piece in meeting[node]:
            way = 1 if ends[piece][0] == node else -1
            ring.append((piece, way))
            for end in ends[piece]:
                meeting[end].discard(piece)
            if (node := ends[piece][way > 0]) == start:
                yield ring
                break
            piece = min(meeting[node], key=lambda other, last=piece: (other < last, other), default=-1)  # type: ignore[misc]
