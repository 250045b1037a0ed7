"""Every combination of some keys' values, with several seeds, into one file."""

import hashlib
import math
import re
import uuid
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from piranns_cli import limits
from piranns_cli.chain import Chain
from piranns_cli.config.build import Study, build
from piranns_cli.config.preflight import check
from piranns_cli.config.source import Source, parse_assignment, read_source
from piranns_cli.errors import InputError, UnknownKey
from piranns_cli.output.columns import replacing
from piranns_cli.output.safe_file import SafeFile, exclusive, move_aside
from piranns_cli.output.sweep_file import FAILED, Outcome, SweepTable, begin_sweep, write_member
from piranns_cli.studies.executors import Outcomes, Tasks, Work
from piranns_cli.studies.member import run_member


def parse_values(text: str) -> list[str]:
    """A,B,C with commas inside brackets left alone; LOW:HIGH:COUNT stands for evenly spaced values."""
    items, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and not depth:
            items.append("")
        else:
            items[-1] += character
    if not all(item.strip() for item in items):
        raise InputError(f"'{text}' has an empty value", "Write values as 1,2,3 or as LOW:HIGH:COUNT.")
    return list(dict.fromkeys(value for item in items for value in _expanded(item.strip())))


def _expanded(item: str) -> list[str]:
    if ":" not in item or item.startswith("{"):
        return [item]
    try:
        low, high, count = item.split(":")
        if not 1 <= int(count) <= limits.SWEEP_MEMBERS:
            raise InputError(f"'{item}' asks for {count} values", f"Give a count from 1 to {limits.SWEEP_MEMBERS}.")
        return [f"{value:.12g}" for value in np.linspace(float(low), float(high), int(count))]
    except ValueError:
        raise InputError(f"'{item}' is not a range", "Write LOW:HIGH:COUNT, as in 0.5:4:15.") from None


@dataclass(frozen=True)
class Sweep:
    config: Path
    overrides: dict[str, Any]
    vary: dict[str, list[str]]  # values as text; tables and plots run along the first key
    seeds: int
    chain: Chain
    keep: bool = False  # whether each member's result is written, to members/NUMBER
    _read: dict = field(default_factory=dict)  # each file is read once, so that editing it changes no later member

    def members(self) -> list[tuple[tuple[str, ...], int]]:
        """Each one's values, and how far its seed is from the problem's own."""
        if math.prod(map(len, self.vary.values())) * self.seeds > limits.SWEEP_MEMBERS:
            raise InputError(f"the sweep has over {limits.SWEEP_MEMBERS} members", "Use fewer values or seeds.")
        return [(values, seed) for values in product(*self.vary.values()) for seed in range(self.seeds)]

    def source(self, values: tuple[str, ...], seed: int | None = None) -> Source:
        varied = dict(parse_assignment(f"{key}={value}") for key, value in zip(self.vary, values))
        return read_source(
            self.config,
            self.overrides | ({} if seed is None else {"network.seed": seed}) | varied,
            self._read,
            self.chain,
        )

    def work(self) -> Work:
        """Members share partitions if only the problem's numbers vary. A study of the method must start each afresh."""
        alike = self.seeds == 1 and all(key.lower().startswith("define.") for key in self.vary)
        return partial(run_member, family=uuid.uuid4().hex * alike, keep=self.keep)

    def first_study(self) -> Study:
        """Of the first valid member. If none is valid, the fault is in the sweep, and nothing runs."""
        errors = []
        for values in product(*self.vary.values()):
            try:
                study = build(self.source(values))
                check(study)
                return study
            except UnknownKey:
                raise
            except InputError as error:
                errors.append(error)
        raise errors[0]

    def run(
        self, folder: Path, execute: Callable[[Tasks], Outcomes], resume: bool, report: Callable[[int, int], None]
    ) -> Path:
        """`report` is told how many members are done, and of how many. Resuming tries failed ones again."""
        members, study, path = self.members(), self.first_study(), folder / "sweep.h5"
        study.warn()
        for index, values in enumerate(self.vary.values()):  # any other files that members name
            for value in (
                values if re.match(r"(?i)tables|reference|data|.*\.(file|layer)$", list(self.vary)[index]) else ()
            ):
                with suppress(InputError):
                    self.source((*members[0][0][:index], value, *members[0][0][index + 1 :]))
        definition = {
            "title": study.settings.title,
            "vary": self.vary,
            "seeds": self.seeds,
            "config": study.source.data,
        }
        definition["data"] = hashlib.sha256(b"".join(column.tobytes() for column in study.source.columns)).hexdigest()
        with exclusive(folder), closing(SafeFile(path)) as file:
            done = _finished(path, definition) if resume and path.exists() else set()
            if not resume:
                move_aside(path, ["sweep.png", "members"])
            file.commit(
                lambda h5: begin_sweep(h5, study.source.text, definition), 4 * len(study.source.text + str(definition))
            )

            def record(index: int, outcome: Outcome) -> None:
                if outcome.content:
                    (own := folder / "members" / str(index + 1)).mkdir(parents=True, exist_ok=True)
                    with replacing(own / "result.h5", "wb") as stream:
                        stream.write(outcome.content)
                values, seed = members[index][0], study.method.seed + members[index][1]
                file.commit(lambda h5: write_member(h5, index, values, seed, outcome), 2 * len(str(outcome)))
                done.add(index)
                report(len(done), len(members))

            def tasks() -> Tasks:
                for index in sorted(set(range(len(members))) - done):
                    try:
                        yield index, self.source(members[index][0], study.method.seed + members[index][1])
                    except InputError as error:
                        record(index, Outcome(FAILED, error.one_line))

            report(len(done), len(members))
            with closing(execute(tasks())) as outcomes:
                for index, outcome in outcomes:
                    record(index, outcome)
        return path


def _finished(path: Path, definition: dict[str, Any]) -> set[int]:
    table = SweepTable(path)
    if table.definition != definition or table.keys != list(definition["vary"]):
        remedy = "Repeat the same command, or leave out --resume to start afresh."
        raise InputError("it holds a sweep with another problem, other values or other seeds", remedy, file=path)
    return {index for index, member in table.members.items() if member["status"] != FAILED}
