"""STL files, binary or text. Each closed surface in one is a body, unless it is a cavity in another."""

import io
import re

import numpy as np
from trimesh.exchange.stl import load_stl_ascii, load_stl_binary

from piranns_cli import limits
from piranns_cli.arrays import Array
from piranns_cli.config.solids import facets, mending
from piranns_cli.errors import InputError
from piranns_cli.problem.solid import Mesh

_HEADER, _RECORD = 84, 50  # bytes
_SHARP = np.radians(29)  # a chamfer of 30 degrees is an edge, and a bore of 13 facets is one face
_DIGITS = 3e-7, 2e-6  # a few roundings of single precision, and of the seven digits that text mostly has


def read(content: bytes, digest: str) -> Mesh:
    # A binary file may begin with 'solid' too, but only text has the word 'facet'.
    is_text = bool(re.match(rb"\W*solid[^\0]*?\b(facet|endsolid)\b", content[:2000], re.IGNORECASE))
    named = _triangles(content, is_text)
    every = np.concatenate([np.zeros((0, 3, 3)), *named.values()])
    if not len(every) or not np.isfinite(every).all():
        raise InputError("it holds no triangles, or a coordinate that is not a number", "Export the part again.")
    precision, notes = _DIGITS[is_text] * max(np.abs(every).max(), np.ptp(every, axis=(0, 1)).max()), mending.Notes()
    try:
        surfaces = {name: mending.closed(own, precision, notes) for name, own in named.items()}
    except mending.OpenSurface:
        if len(named) == 1:
            raise
        notes = mending.Notes()  # the named parts are patches of one surface
        surfaces = {"": mending.closed(every, precision, notes)}
    found = [(name, body) for name, own in surfaces.items() for body in mending.outward(own, precision, notes)]
    names, (vertices, triangles, bodies) = (
        [name for name, _ in found],
        mending.joined([own for _, own in found], precision),
    )
    mending.enclosing(vertices[triangles], bodies - 1, precision, nested=False)
    faces, faceting, sagitta = facets.smooth_faces(vertices, triangles, _SHARP, None)
    remarks = ["without a unit", *notes.remarks()]
    return Mesh(vertices, triangles, bodies, faces, names, remarks, precision, faceting, sagitta, False, digest)


def _triangles(content: bytes, is_text: bool) -> dict[str, Array]:
    """By the names of its solids."""
    count = content.lower().count(b"endfacet") if is_text else int.from_bytes(content[_HEADER - 4 : _HEADER], "little")
    whole = b"endsolid" in content[-1000:].lower() if is_text else len(content) >= _HEADER + _RECORD * count
    if not whole:
        raise InputError("it is cut off, or is no STL file", "Copy or export it again.")
    if count > limits.TRIANGLES:
        raise InputError(f"it has {count} triangles, which is over {limits.TRIANGLES}", "Export it more coarsely.")
    if not count:
        return {}
    loaded = (
        load_stl_ascii(io.BytesIO(content))
        if is_text
        else load_stl_binary(io.BytesIO(content[: _HEADER + _RECORD * count]))
    )
    parts = loaded.get("geometry") or {loaded["metadata"].get("name", "") if is_text else "": loaded}
    return {name: np.asarray(own["vertices"], float)[own["faces"]] for name, own in parts.items()}
