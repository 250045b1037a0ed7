"""The pictures that a problem file asks for, checked before anything is solved."""

from dataclasses import dataclass, field

import numpy as np

from piranns_cli.arrays import Array
from piranns_cli.config.constants import constant, point_lists
from piranns_cli.config.schema import PlotSettings
from piranns_cli.errors import InputError, Key, at_key, suggest
from piranns_cli.problem import tensors
from piranns_cli.problem.domain import Domain
from piranns_cli.problem.language import Scope


@dataclass(frozen=True)
class Plot:
    """Axes are given by their numbers."""

    expression: str
    label: str
    deform: str | None = None
    scale: float | None = None
    mirrors: dict[int, float] = field(default_factory=dict)  # the positions of the planes
    contours: bool = False
    limits: tuple[float, float] | None = None
    window: dict[int, Array] = field(default_factory=dict)
    fixed: dict[int, float] = field(default_factory=dict)
    line: Array | None = None  # (2, space axes)
    eye: Array | None = None

    def named(self, entries: Array) -> str:
        """The label; if that is only the expression, with what is shown of these (entries, points)."""
        if self.label != " ".join(self.expression.split()):
            return self.label
        return f"|{self.label}|" if len(entries) > 1 else "Re " * np.iscomplexobj(entries) + self.label


def read_plot(stated: PlotSettings, scope: Scope, domain: Domain, key: Key = ()) -> Plot:
    space = len(domain.axes[: domain.time])
    with at_key(*key, "field"):
        if len(tensors.shape(scope.value(stated.field))) > 1:
            raise InputError("a matrix cannot be drawn", "Give an entry, as in S[0, 1], or a norm.")
    with at_key(*key, "deform"):
        if stated.deform and (space < 2 or tensors.shape(scope.value(stated.deform)) not in ((space,), (3,))):
            raise InputError("it is no displacement of the domain", "Give a vector with an entry for each space axis.")
    with at_key(*key, "slice"):
        fixed = {(a := _axis(domain, name)): _within(domain, a, scope, own) for name, own in stated.slice.items()}
        if len(fixed) == domain.dimension:
            raise InputError("it leaves nothing to draw", "Leave an axis free, or use `piranns eval`.")
    with at_key(*key, "window"):
        window = {_axis(domain, name): _interval(scope, own) for name, own in stated.window.items()}
        window = {a: np.clip(own, domain.low[a], domain.high[a]) for a, own in window.items()}
        if not all(np.ptp(own) for own in window.values()):
            raise InputError("it lies outside the domain", f"The domain spans {_spans(domain)}.")
    with at_key(*key, "line"):
        line = np.vstack([point_lists(scope, own, space) for own in stated.line]) if stated.line else None
        if line is not None and (len(line) != 2 or not np.ptp(line, axis=0).any()):
            raise InputError("a line needs two different points", "Write it as in [[0, 0], [1, 0.5]].")
        if line is not None and set(fixed) - {domain.time}:
            raise InputError("a line cannot be sliced", "Leave out 'slice', or give only t there.")
    with at_key(*key, "mirror"):
        mirrors = dict(_mirror(domain, name) for name in stated.mirror)
    with at_key(*key, "range"):
        limits = _interval(scope, stated.range) if stated.range else None
    with at_key(*key, "scale"):
        scale = constant(scope, stated.scale) if stated.scale else None
    with at_key(*key, "view"):
        if (eye := point_lists(scope, stated.view, 3)[0] if stated.view else None) is not None and not eye.any():
            raise InputError("it is no direction", "Write it as in [1, -1, 1].")
    label, ends = stated.label or " ".join(stated.field.split()), None if limits is None else (limits[0], limits[1])
    contours = stated.style == "contours"
    return Plot(stated.field, label, stated.deform, scale, mirrors, contours, ends, window, fixed, line, eye)


def _axis(domain: Domain, name: str) -> int:
    if name not in domain.axes:
        raise InputError(f"there is no axis '{name}'", suggest(name, domain.axes))
    return domain.axes.index(name)


def _spans(domain: Domain) -> str:
    return ", ".join(
        f"{axis} from {low:g} to {high:g}" for axis, low, high in zip(domain.axes, domain.low, domain.high)
    )


def _within(domain: Domain, axis: int, scope: Scope, text: str) -> float:
    value, low, high = constant(scope, text), domain.low[axis], domain.high[axis]
    if not low - domain.slack[axis] <= value <= high + domain.slack[axis]:
        raise InputError(f"{domain.axes[axis]} = {text} is outside the domain", f"It spans {_spans(domain)}.")
    return float(np.clip(value, low, high))


def _interval(scope: Scope, texts: list[str]) -> Array:
    if not (ends := np.array([constant(scope, text) for text in texts]))[0] < ends[1]:
        raise InputError(f"[{', '.join(texts)}] does not ascend", "Give the low end first.")
    return ends


def _mirror(domain: Domain, name: str) -> tuple[int, float]:
    """A side; or of an axis, the side at zero or else the low one."""
    axis = _axis(domain, name.removesuffix("min").removesuffix("max"))
    if domain.axes[axis] in ("t", "theta") or (domain.axes[axis] == "r" and "theta" in domain.axes):
        raise InputError(f"the picture cannot be mirrored in {name}", "Give x, y or z; or r, without theta.")
    high = name.endswith("max") or (name == domain.axes[axis] and domain.high[axis] == 0)
    return axis, 0.0 if name == "r" else float((domain.high if high else domain.low)[axis])
