"""The inside of a run's file, for the package's own use."""

import json
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from piranns_cli.adapt.targets import Curves, Targets
from piranns_cli.adapt.time.running import Stretch, at_first
from piranns_cli.arrays import Array, groups
from piranns_cli.config.build import Study, build
from piranns_cli.config.equations import without
from piranns_cli.errors import InputError
from piranns_cli.output import layout
from piranns_cli.output.safe_file import open_file, reading
from piranns_cli.problem.formula import Formula, Inputs, rebound
from piranns_cli.problem.found import replaced
from piranns_cli.problem.history import Running
from piranns_cli.problem.operations import as_scalar
from piranns_cli.problem.outputs import Outputs
from piranns_cli.problem.problem import Problem
from piranns_cli.problem.reductions import Reductions
from piranns_cli.problem.symbols import Expr, Jet, decode, symbols_of
from piranns_cli.problem.tables import Table
from piranns_cli.space.fields.field import Field, mean_by_point
from piranns_cli.space.fields.moments import limits
from piranns_cli.space.fields.readings import read
from piranns_cli.space.fields.removable import stencil
from piranns_cli.space.fields.stepped import SteppedField
from piranns_cli.threads import using_threads


class Stored:
    def __init__(self, path: Path, content: bytes | None = None):
        """With `content`, the path serves only for messages."""
        self.path, self.file = path, open_file(path, layout.RESULT, content=content)
        self.mode, self.point, self._stretches = 1, 0, list[Stretch]()
        with reading(path):
            attributes = self.file.attrs
            self.status, self.reason = str(attributes["status"]), str(attributes["reason"])
            self.hopeless = bool(attributes.get("hopeless", False))  # so that no number of it means anything
            self.estimate = float(attributes["estimate"]) if "estimate" in attributes and not self.hopeless else None
            self.notices = [str(notice) for notice in json.loads(attributes["notices"])]
            self.history = [layout.read_row(self.group(i)) for i in range(len(self.file.get("iterations", ())))]
            first, last = attributes["solution"]
            self.solution = range(len(self.history))[first : last + 1]  # the iterations that make it up
            if self.history and not self.solution:
                raise ValueError("it names no iteration as its solution")

    @property
    def label(self) -> str:
        """Its folder, and its file's name if that is not the usual one."""
        return self.path.resolve().parent.name + f"/{self.path.stem}" * (self.path.stem != "result")

    def group(self, iteration: int) -> Any:
        return self.file["iterations"][str(iteration)]

    @cached_property
    def study(self) -> Study:
        from piranns_cli.output.earlier import EarlierRun  # which is one of these

        with reading(self.path):
            source = layout.read_source(self.file, self.path, EarlierRun)
            # A real problem is solved as a complex one if its modes are.
            rows = len(self.group(self.solution[-1])["weights"]) if self.history else 0
            stored = layout.read_found(self.group(self.solution[-1])) or {} if self.history else {}
        study, values = build(source), None
        if (design := study.problem.design) and "design" in stored:
            study = build(source, values=(values := dict(zip(design.values, stored["design"].tolist()))))
        if study.problem.history.until and self.history:
            domain = study.problem.domain.during(study.problem.start, self.history[self.solution[-1]]["time"][1])
            return replace(study, problem=rebound(study.problem, domain=domain))
        return build(source, True, values) if study.problem.eigen and rows > study.problem.components else study

    @property
    def eigenvalues(self) -> Array:
        """Those of the solution that were asked for."""
        if self.hopeless or not self.study.problem.eigen:
            return np.zeros(0)
        with reading(self.path):
            found = self.group(self.at_iteration(None)[0])["found"]
            return layout.get(found, "eigenvalues")[: int(layout.get(found, "eigen")[0].real)]

    def of_mode(self, mode: int | None) -> "Stored":
        """The same, showing this mode, counted from 1."""
        if mode is None:
            return self
        if not (isinstance(mode, Integral) and 1 <= mode <= len(self.eigenvalues)):
            remedy = f"Give 1 to {len(self.eigenvalues)}." if len(self.eigenvalues) else "It is no eigenvalue problem."
            raise InputError(f"there is no mode {mode}", remedy, file=self.path)
        shown = copy(self)
        shown.mode = mode
        return shown

    @property
    def path_of_solutions(self) -> tuple[Array, Array] | None:
        """Its rows and its special points: see `adapt/follow/path.py`."""
        with reading(self.path):
            found = layout.read_found(self.group(len(self.history) - 1)) if self.history else None
        return (found["path"], found["points"]) if found and "path" in found else None

    def of_point(self, point: int | None) -> "Stored":
        """The same, showing this special point of its path, counted from 1."""
        if point is None:
            return self
        points = path[1] if (path := self.path_of_solutions) else np.zeros((0, 3), int)
        if not (isinstance(point, Integral) and 1 <= point <= len(points)):
            remedy = f"Give 1 to {len(points)}." if len(points) else "The run has none."
            raise InputError(f"there is no special point {point}", remedy, file=self.path)
        shown = copy(self)
        shown.point, shown.solution = point, range(points[point - 1, 1], points[point - 1, 1] + 1)
        return shown

    @property
    def marched(self) -> bool:
        return bool(self.history) and "time" in self.history[self.solution[0]]

    def at_iteration(self, number: int | None) -> Sequence[int]:
        """The iterations that make up the solution, or the one with this number, counted from 1."""
        if not self.history:
            raise InputError("it holds no finished iteration", "Run again, with --resume.", file=self.path)
        if number is not None and not 1 <= number <= len(self.history):
            raise InputError(f"there is no iteration {number}", f"Give 1 to {len(self.history)}.", file=self.path)
        in_order = sorted(self.solution, key=lambda index: self.history[index].get("time", ()))
        return in_order if number is None else [number - 1]

    def _tables(self, iteration: int | None) -> tuple[Table, ...]:
        """An expression adds one for each reduction over time, or symbol of an earlier result, that is new."""
        tables = (*self._solved_tables(iteration), *self.study.scope.tables[len(self.study.problem.tables) :])
        running = [own for own in tables if isinstance(own, Running)]
        return replaced(tables, [replace(own, function=partial(self._so_far, own.source)) for own in running])

    def solved(self, iteration: int | None = None) -> Problem:
        """With what was found."""
        return self.study.problem.given(self._tables(iteration))

    def _so_far(self, source: int, times: Array) -> Array:
        """A reduction over time. They are made from the stored steps when the first is asked for."""
        if not self.history[self.solution[0]].get("steps"):
            raise InputError("reductions over time need a march", "Solve it with `method: auto`.", file=self.path)
        if not self._stretches or source >= len(self._stretches[0].problem.tables):
            study, known = self.study, self._solved_tables(None)
            problem = study.problem.given((*known, *study.scope.tables[len(known) :]))
            problem, self._stretches = rebound(problem, history=study.events.history(study.flags)), []
            past, accuracy = at_first(problem), Targets.of(problem, study.method).accuracy
            for field in map(self.field, self.at_iteration(None)):
                assert isinstance(field, SteppedField)
                self._stretches.append(Stretch(problem, field, accuracy).extended(past))
                past = self._stretches[-1].after(field.times[-1])
        values, starts = np.zeros(len(times)), [own.field.times[0] for own in self._stretches[1:]]
        for index, rows in groups(np.searchsorted(starts, times, side="right")):
            values[rows] = self._stretches[index].problem.tables[source](times[rows, None], ())
        return values

    def _solved_tables(self, iteration: int | None) -> tuple[Table, ...]:
        """With the values that what is found had in the solution, or in this iteration."""
        problem, indices = self.study.problem, self.at_iteration(iteration)
        with reading(self.path):
            if problem.eigen:
                value = layout.get(self.group(indices[0])["found"], "eigenvalues")[self.mode - 1]
                return problem.with_eigenvalue(value).tables
            parts = [layout.read_found(self.group(index)) or {} for index in indices]
            if problem.follow:
                problem = problem.with_functions(problem.follow.at(parts[0]["followed"][0]))
            if problem.design:
                known = zip(problem.design.derivatives, parts[-1].get("derivatives", ()))
                problem = problem.with_functions(replace(own.table, coefficients=np.array([v])) for own, v in known)
            if not problem.found:
                return problem.tables
            tables = problem.with_stored(parts[0]).tables
            if not (problem.found.driven or problem.found.switches):
                return tables
            times = np.unique(np.concatenate([layout.get(self.group(index), "times") for index in indices]))
            return replaced(tables, problem.found.driven_by(times, np.concatenate([part["driven"] for part in parts])))

    def field(self, iteration: int) -> Field:
        with reading(self.path):
            field = layout.read_field(group := self.group(iteration))
            if "found/modes" not in group:
                return field
            weights = layout.get(group["found"], "modes")[self.mode - 1]
        real = len(weights) < self.study.problem.components  # from before the modes were seen to be complex
        return replace(field, weights=np.kron(weights, [[1], [0]]) if real else weights)

    @property
    def outputs(self) -> dict[str, layout.Row]:
        return self.history[self.solution[-1]].get("outputs", {}) if self.history and not self.hopeless else {}

    @cached_property
    def curves(self) -> Curves | None:
        """Of the outputs, if they vary in time."""
        with reading(self.path):
            parts = [
                [layout.get(self.group(index)["curves"], name) for name in Curves._fields]
                for index in self.at_iteration(None)
                if "curves" in self.group(index)
            ]
        return Curves(*(np.concatenate(own, axis=-1) for own in zip(*parts))) if parts else None

    def expression(self, text: str) -> tuple[Expr, ...]:
        """Its entries: one, unless it is a vector."""
        try:
            value = self.study.scope.value(text)
            return tuple(
                without(as_scalar(e), allowed=Reductions) for e in (value if isinstance(value, tuple) else [value])
            )
        except InputError as error:
            error.file = f"the expression '{text[:60]}'"
            raise

    def numbers(self, entries: Sequence[Expr], times: Array, iteration: int | None = None) -> Array:
        """(entries, times), of expressions that do not vary over space; nan at times that the solution lacks."""
        study, domain = self.study, self.study.problem.domain
        outputs = Outputs(
            dict(zip(map(str, range(len(entries))), entries)),
            study.scope.reductions,
            study.flags,
            self._tables(iteration),
        )
        values = np.full((len(entries), len(times)), np.nan, complex if outputs.complex.any() else float)
        accuracy = Targets.of(study.problem, study.method).accuracy
        with using_threads(), reading(self.path):
            for index, rows in self._by_slab(times[:, None], self.at_iteration(iteration)):
                field = self.field(index)
                first, last = field.partition.grid[-1][[0, -1]] if domain.time is not None else (-np.inf, np.inf)
                if len(rows := rows[(first <= times[rows]) & (times[rows] <= last)]):
                    values[:, rows] = read(outputs, domain, field, times[rows], accuracy)[0]
        return values

    def formulas(self, texts: Sequence[str] | None, iteration: int | None = None) -> list[Formula]:
        """By default the unknowns."""
        study = self.study
        entries = [self.expression(text) for text in texts or study.problem.unknowns]
        tables = self._tables(iteration)
        return [Formula([entry.xreplace(study.flags) for entry in own], tables) for own in entries]

    def inputs(self, formulas: Sequence[Formula], at: Inputs, iteration: int | None = None) -> Inputs:
        """With the normals, the switches in time and the reductions that the formulas need."""
        domain, points = self.study.problem.domain, at.points
        symbols = sorted({s for own in formulas for e in own.expressions for s in symbols_of(e, "reduced")}, key=decode)
        values = np.zeros((0, len(points)))
        if symbols:
            times, moment = np.unique(points[:, -1] * (domain.time is not None), return_inverse=True)
            values = self.numbers(symbols, times, iteration)[:, moment]
        normals = domain.normals(points) if any("normal" in formula.kinds for formula in formulas) else None
        zones = at.zones | domain.switches(points) if self.history[self.solution[0]].get("steps") else at.zones
        reduced = {decode(symbol)[1].source: own for symbol, own in zip(symbols, values)}
        return Inputs(points, normals, zones, at.unknowns, reduced)

    def evaluate(
        self, points: Array, expressions: Sequence[str] | None = None, iteration: int | None = None
    ) -> list[Array]:
        """Values at points (n, axes) of expressions, by default the unknowns: (n,), or (entries, n) for a vector.

        They are nan outside the domain, and where an unknown in them does not exist. On an interface each side is
        evaluated alone, with its own material.
        """
        moving = self.study.problem.moving
        return self.in_the_box(self.solved(iteration).into_box(points) if moving else points, expressions, iteration)

    def in_the_box(
        self, points: Array, expressions: Sequence[str] | None = None, iteration: int | None = None
    ) -> list[Array]:
        """The same in the solver's coordinates, which differ from the user's if an end moves."""
        domain, formulas = self.study.problem.domain, self.formulas(expressions, iteration)
        jets = {jet for formula in formulas for jet in formula.jets} | {Jet(0, (0,) * domain.dimension)}
        orders = sorted({jet.orders for jet in jets})
        nothing = np.zeros((len(orders), self.study.problem.components, 0))
        pairs = [(np.zeros(0, np.int64),) * 2 + (np.zeros(0), points[:0].T, nothing)]
        with using_threads(), reading(self.path):
            for index, rows in self._by_slab(points, self.at_iteration(iteration)):
                field = self.field(index)
                own, element = field.owners(domain, points.take(rows, axis=0))
                pair, places, weights = stencil(domain, field, formulas, element, points.take(rows[own], axis=0))
                values = field.on_elements(element[pair], places, orders)
                pairs.append((rows[own[pair]], field.zones[element[pair]], weights, places.T, values))
        point, zones, weights, places, values = (np.concatenate(column, axis=-1) for column in zip(*pairs))
        unknowns = {jet: values[orders.index(jet.orders), jet.source] for jet in jets}
        at = Inputs(points.take(point, axis=0), None, zones, unknowns)
        at = replace(self.inputs(formulas, at, iteration), points=places.T)
        columns, present = [], self.study.problem.exists(zones)
        for formula in formulas:
            own = np.flatnonzero(present[[jet.source for jet in formula.jets]].all(axis=0))
            shares = weights[own] / mean_by_point(weights[own], point[own], len(points))[point[own]]
            columns.append(mean_by_point(shares * limits(domain, formula, at[own]), point[own], len(points)))
        return [column if len(column) > 1 else column[0] for column in columns]

    def _by_slab(self, points: Array, iterations: Sequence[int]) -> Iterator[tuple[int, Array]]:
        starts = [self.history[index]["time"][0] for index in iterations[1:]]
        for slab, rows in groups(np.searchsorted(starts, points[:, -1], side="right")):
            yield iterations[slab], rows


def result_path(path: str | PathLike[str]) -> Path:
    """The file itself, or the one in a run's or a sweep's folder."""
    path = Path(path)
    files = [path / name for name in ("result.h5", "sweep.h5")]
    return next((file for file in files if file.exists()), files[0]) if path.is_dir() else path
