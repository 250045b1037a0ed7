"""The data for turning, slicing and probing a result with three space axes. `viewer.js` shows them."""

import base64
import json
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.colors import to_hex
from plotly.offline import get_plotlyjs

from piranns_cli.arrays import Array, offsets
from piranns_cli.config.plots import Plot
from piranns_cli.output.plots.asked import default_fields
from piranns_cli.output.plots.drawing import colour_scale
from piranns_cli.output.plots.modes import caption
from piranns_cli.output.plots.pictures import BRIGHT, as_number, magnification
from piranns_cli.output.plots.scene import Scene
from piranns_cli.output.plots.shaded import best_camera
from piranns_cli.output.quantities import in_space, is_of
from piranns_cli.output.report.page import asset
from piranns_cli.output.shapes.section import section_of
from piranns_cli.output.shapes.skin import Skin

_SLICES, _CELLS = 7, 1400  # along each axis, and in each
_FRAMES = 8  # times or modes, at most
_NUMBERS = 2_500_000  # in all frames, which keeps the page small enough to mail
_MISSING = 65535
_CONTROLS = f"""<div id="controls">
<label>Field <select id="field"></select></label> <label>Show <select id="frame"></select></label>
<label>Slice <select id="axis"></select></label>
<label><input id="position" type="range" min="0" max="{_SLICES - 1}" aria-label="Position">
<span id="place"></span></label>
<label><input id="deform" type="checkbox" checked> Deformed <span id="scale"></span></label>
</div><div id="view"></div><div id="probe">Drag to turn, scroll to zoom, and point to read a value.</div>"""


def viewer(scene: Scene) -> str:
    domain, surface = scene.domain, scene.surface.skin
    parts = [(None, 0.0, surface)] + [(axis, *own) for axis in range(3) for own in _slices(scene, axis)]
    whole, first = Skin.joined([skin for *_, skin in parts]), offsets([len(skin.points) for *_, skin in parts])
    fields = _fields(scene)
    count = int(np.clip(_NUMBERS // (len(whole.points) * (len(fields) + 3)), 2, _FRAMES))
    frames = [_frame(own, whole, fields, label, time) for label, own, time in _moments(scene, count)]
    if domain.time and (scales := [own["scale"] for own in frames if own["reach"].any()]):
        frames = [frame | {"scale": min(scales)} for frame in frames]
    reach = np.max([frame["scale"] * frame.pop("reach") for frame in frames], axis=0) + 0.01 * whole.size
    shown = frames[-1 if domain.time else 0]
    values = np.frombuffer(base64.b64decode(shown["fields"][0]["codes"]), "<u2")
    data = {
        "axes": domain.axes[:3],
        "extent": domain.extent.tolist(),
        "straight": [axis not in ("r", "theta") for axis in domain.axes],
        "box": np.column_stack([whole.places.min(axis=0) - reach, whole.places.max(axis=0) + reach]).tolist(),
        "eye": best_camera(surface, 1.0 * values).turn[:, 2].tolist(),
        "points": list(map(_coded, whole.points.T[:3])),
        "places": list(map(_coded, whole.places.T)),
        "parts": [
            {"axis": axis, "position": at, "triangles": _text(own.triangles + n), "edges": _text(own.edges + n)}
            for (axis, at, own), n in zip(parts, first)
        ],
        "fields": [plot.label for plot in fields],
        "colours": [[share, to_hex(BRIGHT(share))] for share in np.linspace(0, 1, 17).tolist()],
        "frames": frames,
        "first": frames.index(shown),
    }
    text = json.dumps(data).replace("<", "\\u003c")  # so that no label can end the element
    scripts = f"<script>{get_plotlyjs()}</script><script>{asset('viewer.js')}</script>"
    return f'{_CONTROLS}<script id="data" type="application/json">{text}</script>{scripts}'


def _slices(scene: Scene, axis: int) -> list[tuple[float, Skin]]:
    domain, found, across = scene.domain, [], tuple(own for own in range(3) if own != axis)
    for position in np.linspace(domain.low[axis], domain.high[axis], _SLICES + 2)[1:-1] + 1e-5 * domain.extent[axis]:
        through = np.where(np.arange(domain.dimension) == axis, position, domain.high)
        skin = section_of(domain, scene.materials, across, through, _CELLS)
        found.append((float(position), replace(skin, places=domain.cartesian(skin.points[:, :3]))))
    return found


def _fields(scene: Scene) -> list[Plot]:
    study, vector = scene.stored.study, scene.displacement
    operands = [own.operand for own in scene.peaks_beyond([plot.expression for plot in study.plots])]
    texts = [*operands, *default_fields(scene), *study.problem.unknowns]
    plain = [Plot(text, f"|{text}|" if text == vector or text.startswith("[") else text) for text in texts]
    return list({plot.label: plot for plot in [*study.plots, *plain]}.values())


def _moments(scene: Scene, count: int) -> list[tuple[str, Scene, float | None]]:
    stored, domain = scene.stored, scene.domain
    if len(stored.eigenvalues):
        modes = range(min(len(stored.eigenvalues), count))
        return [(f"mode {caption(stored, k)}", Scene(stored.of_mode(k + 1)), None) for k in modes]
    if not domain.time or not domain.section:  # a shape that moves is shown as it ends
        return [("", scene, None)]
    return [(f"t = {t:.4g}", scene, t) for t in np.linspace(domain.low[-1], domain.high[-1], min(count, 6)).tolist()]


def _frame(scene: Scene, skin: Skin, fields: list[Plot], label: str, time: float | None) -> dict[str, Any]:
    found = scene.on(skin, [*(plot.expression for plot in fields), *filter(None, [scene.displacement])], time)
    values = list(map(as_number, found[: len(fields)]))
    norms = [colour_scale([own], logarithmic=False)["norm"] for own in values]
    frame: dict[str, Any] = {"label": label, "fields": list(map(_coded, values)), "scale": 0, "reach": np.zeros(3)}
    frame["limits"] = [plot.limits or (float(own.vmin), float(own.vmax)) for plot, own in zip(fields, norms)]
    peaks = [own for own in scene.peaks if time in (None, own.point[-1])]
    nearest = [int(np.argmin((((skin.points - own.point) / scene.domain.extent) ** 2).sum(axis=1))) for own in peaks]
    frame["marks"] = [[n for n, own in zip(nearest, peaks) if is_of(scene.stored, own, p.expression)] for p in fields]
    if scene.displacement:
        shifts = np.nan_to_num(in_space(scene.domain, skin.points, found[-1].real.T))
        frame["scale"] = magnification(shifts, skin.size, bool(len(scene.stored.eigenvalues)))
        frame |= {"shifts": list(map(_coded, shifts.T)), "reach": np.abs(shifts).max(axis=0)}
    return frame


def _coded(values: Array) -> dict[str, Any]:
    """As whole numbers of 16 bits."""
    finite = np.isfinite(values)
    low, high = (values[finite].min(), values[finite].max()) if finite.any() else (0, 0)
    step = float(high - low) / (_MISSING - 1) or 1e-300
    codes = np.where(finite, np.round((np.where(finite, values, low) - low) / step), _MISSING)
    return {"low": float(low), "step": step, "codes": _text(codes, "<u2")}


def _text(integers: Array, kind: str = "<u4") -> str:
    return base64.b64encode(np.ascontiguousarray(integers, kind).tobytes()).decode()
