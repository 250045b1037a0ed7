"""What a reader has found in a drawing so far."""

from collections import Counter
from collections.abc import Iterable

from piranns_cli import limits
from piranns_cli.arrays import Array
from piranns_cli.errors import InputError, suggest
from piranns_cli.problem import curves


class Gathered:
    def __init__(self, layer: str | None):
        self.layer, self.units = layer, ""
        self.parts: list[Array] = []
        self.remarks: list[str] = []
        self._count, self._ignored, self._layers = 0, Counter[str](), dict[str, None]()

    def wants(self, names: Iterable[str]) -> bool:
        """Whether something with these layers, labels or ids is asked for."""
        return self.layer is None or self.layer.casefold() in {name.casefold() for name in names}

    def offer(self, names: Iterable[str]) -> None:
        self._layers |= dict.fromkeys(names)

    def count(self, pieces: Array) -> None:
        self._count += len(pieces)
        if self._count > limits.DRAWING_PIECES:
            raise too_many()

    def ignore(self, kind: str, count: int = 1) -> None:
        self._ignored += Counter({kind: count})

    def result(self) -> tuple[Array, list[str]]:
        ignored = ", ".join(f"{count} {kind}" for kind, count in self._ignored.most_common())
        remarks = [*self.remarks, *[f"ignored: {ignored}"] * bool(ignored)]
        if not self._count:
            names = list(self._layers)
            listed = f"Those with curves are {', '.join(names[:40])}{' and more' * (len(names) > 40)}." if names else ""
            if self.layer is None or not names:
                cause = "; ".join(["it shows no lines or curves", *remarks])
                raise InputError(cause, "Draw the outlines as curves, and show them or name their 'layer'.")
            hint = suggest(self.layer, names, " ").strip()
            raise InputError(f"it has no layer '{self.layer}' with curves", f"{hint} {listed}".strip())
        return curves.together(self.parts), [self.units, *remarks]


def too_many() -> InputError:
    cause = (
        f"it has over {limits.DRAWING_PIECES:,} curves or {limits.DRAWING_ENTITIES:,} entities, with blocks expanded"
    )
    return InputError(cause, "Save only the outlines, as arcs and splines and not as facets.")


def too_deep() -> InputError:
    cause = f"its blocks or groups nest over {limits.DRAWING_DEPTH} deep, or one holds itself"
    return InputError(cause, "Explode or ungroup them.")
