"""A sweep's file, and its members gathered into a table. docs/format.md specifies the layout."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from piranns_cli.output.columns import unused
from piranns_cli.output.layout import SWEEP, Row, get_text, put_text
from piranns_cli.output.safe_file import open_file, reading, stamp

FAILED = "failed"
OUTPUT = "output:"  # before its name, as a measure
MEASURES = ("error_l2", "error_h1", "estimate", "residual", "indicator", "elements", "dofs")


@dataclass(frozen=True)
class Outcome:
    """What one member came to."""

    status: str
    reason: str
    history: list[Row] = field(default_factory=list)
    final: Row = field(default_factory=dict)  # the entry of the history that is its solution
    content: bytes = field(default=b"", repr=False)  # of its result file, if that is kept


def begin_sweep(file: h5py.File, text: str, definition: dict[str, Any]) -> None:
    stamp(file, SWEEP)
    put_text(file, "text", text)
    put_text(file, "definition", json.dumps(definition))
    file.require_group("members")


def write_member(file: h5py.File, index: int, values: tuple[str, ...], seed: int, outcome: Outcome) -> None:
    file["members"].pop(str(index), None)
    group = file["members"].create_group(str(index))
    group.attrs.update(values=list(values), seed=seed, status=outcome.status, reason=outcome.reason)
    group.attrs.update({name: outcome.final[name] for name in MEASURES if outcome.final.get(name) is not None})
    put_text(group, "history", json.dumps(outcome.history))
    if "outputs" in outcome.final:
        put_text(group, "outputs", json.dumps(outcome.final["outputs"]))


def _read_member(group: h5py.Group) -> dict[str, Any]:
    member: dict[str, Any] = dict(group.attrs) | {
        "outputs": json.loads(get_text(group, "outputs")) if "outputs" in group else {}
    }
    for name, entry in member["outputs"].copy().items():
        parts = {f"Re {name}": "value", f"Im {name}": "imag"} if "imag" in entry else {name: "value"}
        member |= {OUTPUT + label: entry[key] for label, key in parts.items() if entry[key] is not None}
    return member


@dataclass
class Cell:
    """The members that differ only in their seed."""

    values: tuple[str, ...]
    members: list[dict[str, Any]]

    def statistics(self, measure: str) -> tuple[float, float]:
        """The mean and the sample standard deviation; nan if no member has the measure."""
        known = [member[measure] for member in self.members if measure in member]
        return (float(np.mean(known)), float(np.std(known, ddof=len(known) > 1))) if known else (np.nan, np.nan)

    @property
    def outputs(self) -> dict[str, Row]:
        """Those of the member with the first seed."""
        return next((member["outputs"] for member in self.members if member["outputs"]), {})

    @property
    def failures(self) -> list[str]:
        return [member["reason"] for member in self.members if member["status"] == FAILED]


class SweepTable:
    def __init__(self, path: Path):
        with open_file(path, SWEEP) as file, reading(path):
            self.definition = json.loads(get_text(file, "definition"))
            self.text = get_text(file, "text")
            self.members = {int(index): _read_member(group) for index, group in file["members"].items()}
            self.keys: list[str] = list(self.definition["vary"])
            self.title, self.seeds = str(self.definition["title"]), int(self.definition["seeds"])
            cells: dict[tuple[str, ...], Cell] = {}
            for _, member in sorted(self.members.items()):
                values = tuple(map(str, member["values"]))
                cells.setdefault(values, Cell(values, [])).members.append(member)
        self.eigen = "eigen" in map(str.lower, self.definition["config"])
        self.cells = list(cells.values())
        known = [name for name in ("error_l2", "estimate") if any(name in member for member in self.members.values())]
        self.score = known[0] if known else "residual"  # what the best value is chosen by
        outputs = [name for _, member in sorted(self.members.items()) for name in member if name.startswith(OUTPUT)]
        self.outputs = list(dict.fromkeys(name for member in self.members.values() for name in member["outputs"]))
        self.measures = list(dict.fromkeys([*outputs, self.score, *["residual"] * (not outputs)]))  # that are plotted

    def varies(self, key: int) -> bool:
        return len({cell.values[key] for cell in self.cells}) > 1

    def curves(self, along: int = 0) -> dict[str, list[Cell]]:
        """The cells along one key, for each combination of the others."""
        curves: dict[str, list[Cell]] = {}
        for cell in self.cells:
            others = [own for index, own in enumerate(zip(self.keys, cell.values)) if index != along]
            label = ", ".join(f"{key.split('.')[-1]} = {value}" for key, value in others)
            curves.setdefault(label, []).append(cell)
        return curves

    def columns(self) -> dict[str, list[Any]]:
        """With a row for each member."""
        members: list[dict[str, Any]] = [
            member | {"member": index + 1} for index, member in sorted(self.members.items())
        ]
        columns = {name: [own[name] for own in members] for name in ("member", "seed", "status")}
        columns |= {key: [own["values"][k] for own in members] for k, key in enumerate(self.keys)}
        for name in self.outputs:
            entries = [own["outputs"].get(name, {}) for own in members]
            parts = {"_re": "value", "_im": "imag"} if any("imag" in own for own in entries) else {"": "value"}
            for suffix, key in (parts | {"_error": "error"}).items():
                columns[unused(name + suffix, list(columns))] = [own.get(key) for own in entries]
        measures = [name for name in MEASURES if any(name in own for own in members)]
        return columns | {unused(name, list(columns)): [own.get(name) for own in members] for name in measures}

    def rows(self) -> list[dict[str, Any]]:
        """One for each cell, with the best of each curve marked."""
        rows = []
        for cells in self.curves().values():
            scores = np.nan_to_num([cell.statistics(self.score)[0] for cell in cells], nan=np.inf)
            for index, cell in enumerate(cells):
                row: dict[str, Any] = {"values": dict(zip(self.keys, cell.values)), "runs": len(cell.members)}
                row |= {
                    "failed": len(cell.failures),
                    "best": bool(index == np.argmin(scores) and scores[index] < np.inf),
                }
                row["not_converged"] = sum(member["status"] == "not_converged" for member in cell.members)
                for name in MEASURES:
                    mean, spread = cell.statistics(name)
                    row[name] = None if np.isnan(mean) else {"mean": mean, "std": spread}
                rows.append(row | ({"outputs": cell.outputs} if self.outputs else {}))
        return rows
