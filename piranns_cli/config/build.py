"""From a source to the problem, the method and the truth."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import sympy

from piranns_cli.adapt.method import Method
from piranns_cli.arrays import Array
from piranns_cli.config.cautions import cautions
from piranns_cli.config.curves import kinks, uses
from piranns_cli.config.defaults import resolve_method
from piranns_cli.config.design import Designer
from piranns_cli.config.earlier import Heir
from piranns_cli.config.eigen import check_eigen, declare_eigenvalue, read_eigen, read_near
from piranns_cli.config.equations import check_counts, read_equations, read_pieces, real_equations, without
from piranns_cli.config.follow import Follower
from piranns_cli.config.found import Finder
from piranns_cli.config.geometry import read_domain, read_outlines, read_region
from piranns_cli.config.history import Events
from piranns_cli.config.interior import Interior
from piranns_cli.config.moving import read_interval, take_condition
from piranns_cli.config.obstacles import Obstacles
from piranns_cli.config.outputs import check_name, check_tolerances, read_outputs
from piranns_cli.config.parts import read_faces, read_parts
from piranns_cli.config.plots import Plot, read_plot
from piranns_cli.config.schema import ONLY, Settings, validate
from piranns_cli.config.source import Source, axes_of
from piranns_cli.errors import InAShape, InputError, Key, at_key, suggest
from piranns_cli.problem.calculus import derivative
from piranns_cli.problem.deltas import Probes
from piranns_cli.problem.divergence import Divergence, divergence_form
from piranns_cli.problem.domain import Domain
from piranns_cli.problem.evolution import can_step, split_conserved
from piranns_cli.problem.forms import Equation, Form
from piranns_cli.problem.formula import Formula, Inputs
from piranns_cli.problem.language import Scope
from piranns_cli.problem.meetings import Meetings
from piranns_cli.problem.outputs import INTEGRAL, Outputs
from piranns_cli.problem.problem import END, START, Condition, Piece, Problem, Truth
from piranns_cli.problem.regions import level_sets
from piranns_cli.problem.regularity import on_the_axis
from piranns_cli.problem.sheets import Laws
from piranns_cli.problem.symbols import Expr, complex_parts, coordinate, is_complex, sampled, symbols_of
from piranns_cli.problem.tables import Table
from piranns_cli.problem.tabulated import Curve
from piranns_cli.problem.tensors import entries
from piranns_cli.problem.territories import Territories, territory

_UNASKED = 1e-2  # what point sources are spread for, where there is no tolerance
_ENDS = {"initial": START, "final": END}


@dataclass(frozen=True)
class Study:
    """Everything that a problem file states."""

    source: Source
    settings: Settings
    scope: Scope
    tables: list[Table]
    flags: dict[Expr, Expr]  # the symbol that stands for each comparison that tells materials apart
    laws: Laws
    problem: Problem
    method: Method
    truth: Truth
    warnings: list[str]
    notices: list[str]  # on the drawings and the CSV files
    plots: list[Plot]
    regions: Territories
    meetings: Meetings
    events: Events
    curves: list[Expr]  # their calls in the equations and the conditions

    def written(self, key: Key) -> list[str]:
        """The equations of an entry, as the file has them."""
        entry = getattr(self.settings, str(key[0]))
        return [" ".join(text.split()) for text in (entry[key[1]] if key[1:] else entry)]

    def warn(self) -> None:
        for warning in self.warnings:
            logging.getLogger(__name__).warning("%s", warning)


def build(source: Source, as_complex: bool = False, values: Mapping[str, float] | None = None) -> Study:
    """`values` are those of the numbers of a design."""
    with source.blamed():
        settings = validate(source.data)
    try:
        return _build(
            source, settings, as_complex, values or {}, in_a_shape=bool(set(values or ()) & set(settings.find))
        )
    except InAShape:
        if all(own.over for own in settings.find.values()):
            raise
    return _build(source, settings, as_complex, values or {}, in_a_shape=True)


def _build(
    source: Source, settings: Settings, as_complex: bool, values: Mapping[str, float], in_a_shape: bool
) -> Study:
    with source.blamed():
        designer = Designer(settings, values, in_a_shape)
        reader = _Reader(designer, source, complex_unknowns=False)
        as_complex |= bool((read_near(settings, reader.scope) or 0).imag)
        if as_complex or any(
            is_complex(equation.residual) for group in reader.equations.values() for equation in group
        ):
            reader = _Reader(designer, source, complex_unknowns=True)
        method = resolve_method(settings, len(reader.axes))
        problem = reader.problem(method.tolerance or _UNASKED)
        check_counts(problem)
        _check_march(problem, method)
        if (problem.follow or problem.design) and not (method.free and method.tolerance):
            key = ("follow",) if problem.follow else ("find",) if designer.active else ("outputs",)
            remedy = "Leave N, M and the penalties to `method: auto`."
            raise InputError("paths, designs and derivatives need solves that confirm themselves", remedy, key=key)
        if problem.follow and problem.obstacles:
            raise InputError("a solution with an obstacle cannot be followed", "Use `piranns sweep`.", key=("follow",))
        if problem.eigen:
            check_eigen(problem, method)
        check_tolerances(settings, [*problem.unknowns, *problem.outputs.names])
        truth = reader.truth()
        reader.scope.names = reader.with_outputs
        warnings = list(cautions(settings, reader.stated, problem, truth, reader.shapes))
        return Study(
            source,
            settings,
            reader.scope,
            reader.tables,
            reader.flags,
            reader.laws,
            problem,
            method,
            truth,
            warnings,
            reader.notices(method.tolerance),
            [read_plot(own, reader.scope, problem.domain, ("plots", k)) for k, own in enumerate(settings.plots)],
            reader.regions,
            reader.meetings,
            reader.events,
            reader.curves,
        )


def _check_march(problem: Problem, method: Method) -> None:
    if not (problem.found.driven or problem.history):
        return
    events = ("until",) if problem.history.until else ("switches",) if problem.history.switches else ("outputs",)
    key = problem.found.keys[0] if problem.found.driven else events
    if not method.marches(problem):
        remedy = (
            "Leave N, M, the penalties, the strategy and the iterations to `method: auto`."
            if problem.steps
            else "That needs shapes that stand still, no switch under dt, and a start given point by point."
        )
        what = "constraints and integrals in time" if problem.found.driven else "events and reductions over time"
        raise InputError(f"{what} need a march", remedy, key=key)
    if problem.history and problem.backward:
        raise InputError("events and reductions over time run forward", "Let t be the time that is left.", key=events)
    if problem.length(problem.driven_start[0]) < 0:
        raise InputError("the interval starts with its ends in the wrong order", "Give low <= high.", key=("initial",))


def _complex_problem(source: Source, values: Mapping[str, float]) -> Problem:
    return build(source, True, values).problem


def _problem_at(source: Source, values: Mapping[str, float]) -> Problem:
    from piranns_cli.config.preflight import check  # which checks one of these

    check(study := build(source, values=values))
    return study.problem


class _Reader:
    def __init__(self, designer: Designer, source: Source, complex_unknowns: bool):
        self.designer, settings = designer, designer.inner
        self.settings, self.source, self.complex_unknowns = settings, source, complex_unknowns
        self.axes = axes_of(settings)
        if not self.axes:
            raise InputError("it has no axis", "Add one, as in 'x: [0, 1]'.", key=("domain",))
        self.scope = Scope(self.axes, settings.coordinates, settings.pieces)
        self.outlines, self.parts = read_outlines(settings, source.drawings), read_parts(settings, source.solids)
        self.shapes = self.outlines | self.parts
        self._declared = set(self.axes)
        underived = (0,) * len(self.axes)
        self.tables = self.scope.tables
        self.tables += [
            Table(name, columns, self.axes, settings.tables[name].interpolation)
            for name, columns in source.tables.items()
        ]
        for index, table in enumerate(self.tables):
            self._declare(table.name, sampled("table", index, underived), ("tables", table.name))
        self.starting = False  # whether an initial state is being read
        for name, earlier in source.earlier.items():
            with at_key("from", name):
                check_name(name)
                self.scope.earlier[name] = Heir(name, earlier, self.scope, settings.coordinates, lambda: self.starting)
        for name, columns in source.curves.items():
            self._declare(name, None, ("curves", name))
            arguments, values = columns.values()
            self.scope.curves[name] = Curve(name, arguments, values, settings.curves[name].interpolation)
            del self.scope.names[name]
        self.finder = Finder(settings, self.scope)
        for name, meaning in self.finder.declare().items():
            self._declare(name, meaning, ("find", name))
        if self.finder.ends:
            self.scope.move(read_interval(settings, self.scope, self.finder.ends))
        self.obstacles = Obstacles(self.scope)
        self.events, self.scope.outputs = Events(settings, self.scope), dict(settings.outputs)
        for name, meaning in self.events.declare().items():
            self._declare(name, meaning, ("switches", name))
        self.follower = Follower(settings, self.scope) if settings.follow else None
        if self.follower:
            self._declare(self.follower.stated.name, self.follower.meaning, ("follow", "name"))
        if settings.eigen:
            self._declare(settings.eigen.name, declare_eigenvalue(settings, self.scope, complex_unknowns), ("eigen",))
        for k, name in enumerate(settings.unknowns):
            real, imaginary = (sampled("unknown", k * (1 + complex_unknowns) + part, underived) for part in (0, 1))
            self._declare(name, real + sympy.I * imaginary * int(complex_unknowns), ("unknowns",))
        self._defined = {
            name: own for name, own in settings.define.items() if not (settings.follow and name == settings.follow.name)
        }
        for name, text in self._defined.items():
            with at_key("define", name):
                key: Key = ("define", name)
                value = (
                    self.scope.value(text) if isinstance(text, str) else read_region(text, self.scope, key, self.shapes)
                )
                self._declare(name, value, key)
        self.regions = self._regions()
        stated: dict[Key, list[str]] = {} if isinstance(settings.pde, dict) else {("pde",): settings.pde}
        stated |= {("boundary", pieces): texts for pieces, texts in settings.boundary.items()}
        stated |= {("interior", place): texts for place, texts in settings.interior.items()}
        if settings.initial and settings.final:
            raise InputError("there is also 'initial'", "Give the solution at one end of the time.", key=("final",))
        stated |= {(end,): texts for end in _ENDS if (texts := getattr(settings, end))}
        self.equations = {key: self._read(texts, key) for key, texts in stated.items()}
        if self.regions:
            self.equations[("pde",)] = self.regions.system(self.axes.index("t") if "t" in self.axes else None)
        for name in self.finder.ends:
            self.finder.constrain(take_condition(self.scope, self.equations, name))
        for residual, key in (own for group in self.equations.values() for own in group):
            if not symbols_of(residual, "unknown"):
                raise InputError("the equation does not contain an unknown", "Check it against 'unknowns'.", key=key)
        self.equations = {key: equations for key, equations in self.equations.items() if equations}
        names = dict(self.scope.names)  # an output may be called I or pi, and the rest of the file must not see that
        self.outputs = designer.read(self.scope, read_outputs(settings, self.scope))
        self.outputs = self.follower.outputs(self.outputs) if self.follower else self.outputs
        self.guess = self._by_unknown("guess")  # before the tables are counted, since it may take an earlier result
        self.finder.read_constraints()
        self.events.read()
        self.with_outputs, self.scope.names = self.scope.names, names

    def _regions(self) -> Territories:
        settings, scope, parts = self.settings, self.scope, 1 + self.complex_unknowns
        regions = Territories((), parts)
        for name, texts in settings.pde.items() if isinstance(settings.pde, dict) else ():
            with at_key("pde", name):
                condition = without(scope.condition(name), "unknown", "table", "normal")
                if "t" in self.axes and condition.has(coordinate(len(self.axes) - 1)):
                    raise InputError("a region cannot change in time", "Use where(t < 1, a, b) in its equations.")
            equations = read_equations(scope, texts, ("pde", name), self._solvable)
            regions.append(territory(" ".join(name.split()), condition, equations, settings.unknowns, parts))
        for name in (name for k, name in enumerate(settings.unknowns) if regions and k not in regions.unknowns):
            raise InputError(f"the unknown '{name}' is in no equation", "Use it, or remove it.", key=("unknowns",))
        scope.reductions.exists = regions.exists
        for name, text in self._defined.items() if regions else ():  # their integrals now know where to run
            if isinstance(text, str) and any(symbols_of(own, "reduced") for own in entries(scope.names[name])):
                with at_key("define", name):
                    scope.names[name] = scope.value(text)
        return regions

    def _read(self, texts: list[str], key: Key) -> list[Equation]:
        self.starting = key[0] in _ENDS
        equations, self.starting = read_equations(self.scope, texts, key, self._solvable), False
        equations = self.finder.take_starts(equations) if key[0] in _ENDS else equations
        return equations if key[0] in ("pde", "interior") else list(map(self.regions.confined, equations))

    def _solvable(self, residual: Expr, key: Key) -> Expr:
        """With stand-ins for its integrals, and with a stiffness if it is an obstacle."""
        residual = self.finder.stand_ins.lifted(residual, key)
        residual = self.follower.steady(residual, key) if self.follower else residual
        return (
            self.obstacles.penalised(residual) if self.settings.method == "auto" and key[0] not in _ENDS else residual
        )

    def _declare(self, name: str, value: Expr, key: Key) -> None:
        with at_key(*key):
            check_name(name)
        if name in self._declared:
            raise InputError(
                f"'{name}' is already an axis, an unknown, a table, a switch or in 'find'",
                "Choose another name.",
                key=key,
            )
        self._declared.add(name)
        self.scope.names[name] = value

    def problem(self, tolerance: float) -> Problem:
        stated = dict(self.equations)
        inner = {key: stated.pop(key) for key in list(stated) if key[0] == "interior"}
        interior = Interior(self.scope, stated.pop(("pde",)), inner, self.regions)
        self.flags, real = interior.flags, {key: real_equations(equations) for key, equations in stated.items()}
        conditions = [self._condition(key, equations) for key, equations in real.items()]
        data = [*interior.data, *(equation.residual for group in real.values() for equation in group)]
        surfaces = [surface for expression in data for surface in level_sets(expression, len(self.axes))]
        surfaces += [s for c in conditions for piece in c.pieces if piece.where for s in piece.where.surfaces]
        domain = read_domain(self.settings, self.scope, self.tables, list(self.flags), surfaces, self.shapes)
        domain = domain.with_faces(read_faces(self.settings, self.scope, domain))
        if self.scope.reductions.rated and any(
            domain.time in own.axes for own in (domain.keep | domain.remove).values()
        ):
            cause = "dt cannot be taken of an integral over a domain that moves"
            raise InputError(cause, "Read the slope off the output's curve.", key=("outputs",))
        outputs = Outputs(self.outputs, self.scope.reductions, self.flags, self.tables)
        self.pde, spreads = interior.with_points(domain, self.tables, tolerance, self._probes(outputs))
        by_region = [own for region in self.regions for own in region.equations.values()]
        self.stated = [Equation(own.xreplace(self.flags), key) for own, key in by_region] or self.pde
        self.meetings = interior.meetings(domain, [self.scope.names[name] for name in self.settings.unknowns])
        self.laws = interior.laws(domain, self.meetings)
        held = self.laws.held | self.finder.constrained(self.flags)
        every = [equation for group in self.equations.values() for equation in group]
        found = self.finder.finish(domain, every, self.flags, self.source.readings, self.events.conditions)
        used = [*(equation.residual for equation in every), *found.constraints.values.expressions]
        as_complex = partial(_complex_problem, self.source, self.designer.values)
        eigen = read_eigen(self.settings, self.scope, every, as_complex) if self.settings.eigen else None
        conserved = split_conserved(self.pde, self.axes.index("t")) if "t" in self.axes else None
        pde = Form(self.pde, self.tables)
        planes = [plane for spread in spreads for plane in spread.planes]
        self.curves = uses(equation.residual for equation in every)
        planes += kinks(self.curves, domain.time)
        planes += [plane for condition in conditions for plane in condition.planes(domain)]
        problem = Problem(
            domain=domain.with_planes(planes),
            unknowns=tuple(self.settings.unknowns),
            is_complex=self.complex_unknowns,
            pde=pde,
            conditions=(*conditions, *self._implied(pde, domain, conditions)),
            tables=tuple(self.tables),
            interface=Form(self.laws.equations, self.tables) if self.laws.equations else None,
            guess=self._guess(),
            divergence=None if interior.sheets or self.regions else self._divergence(pde, domain),
            conserved=conserved and (Form(conserved[0], self.tables), Form(conserved[1], self.tables)),
            sheets=tuple((sheet.key, Formula([sheet.holds(domain.extent)])) for sheet in interior.sheets),
            held=frozenset(held),
            spreads=tuple(spreads),
            outputs=outputs,
            found=found,
            eigen=eigen,
            follow=self.follower.finish(used, self.flags, self.complex_unknowns) if self.follower else None,
            design=self.designer.finish(self.scope, self.flags, used, partial(_problem_at, self.source)),
            history=self.events.history(self.flags),
            moving=self.scope.frame.moving,
            met=any(own.given for own in self.meetings),
            presence=self._presence(),
        )
        found = replace(found, affine=found.affine & problem.linear, switches=self.events.switches)
        problem = replace(problem, found=found, steps=can_step(problem, self.pde)).with_values(found.guesses)
        return self.obstacles.scaled(self.finder.stand_ins.started(problem, self.flags), self.flags)

    def _presence(self) -> Formula | None:
        conditions = [self.regions.exists(self.scope.names[name]) for name in self.settings.unknowns]
        return (
            Formula([own.xreplace(self.flags) for own in conditions]) if any(own != 1 for own in conditions) else None
        )

    def _probes(self, outputs: Outputs) -> Probes:
        orders = [sum(jet.orders) for own in outputs.reducers.values() if own.kind != INTEGRAL for jet in own.jets]
        fixed = [own.point for own in self.scope.reductions if own.point and all(e.is_number for e in own.point)]
        space, readings = [axis for axis in self.axes if axis != "t"], self.source.readings
        measured = np.transpose([readings.get(axis, []) for axis in space])
        return Probes(orders, np.array([*fixed, *measured], float).reshape(len(fixed) + len(measured), len(space)))

    def notices(self, tolerance: float | None) -> list[str]:
        notices = []
        for key, outline in self.outlines.items():
            remarks, stated = self.source.drawings[".".join(map(str, key))].remarks, self.settings.drawn[key]
            loops = len(outline.centres)
            counts = f"{loops} closed outline{'s' * (loops > 1)}, {outline.joints.sharp.sum()} corners"
            gaps = [f"gaps of up to {outline.widest_gap:.1g} were closed"] * bool(outline.widest_gap)
            scale = [f"scaled by {stated.scale}"] * bool(stated.scale)
            notices.append(
                f"{key[-1]} is {stated.file}, {'; '.join([*remarks[:1], *scale, counts, *gaps, *remarks[1:]])}."
            )
        notices += [part.notice(str(key[-1])) for key, part in self.parts.items()]
        files = {part.solid: (str(key[-1]), part) for key, part in reversed(self.parts.items())}
        notices += [text for name, part in files.values() for text in part.facets(name, tolerance)]
        notices += [f"The earlier result {name} {own.quality}." for name, own in self.source.earlier.items()]
        return notices + self.source.remarks

    def _divergence(self, pde: Form, domain: Domain) -> Divergence | None:
        if self.complex_unknowns or domain.time is not None or pde.orders.sum(axis=1).max() != 2:
            return None
        return divergence_form(self.pde, pde, self.scope.frame.volume, np.array([domain.low, domain.high]))

    def _condition(self, key: Key, equations: list[Equation]) -> Condition:
        with at_key(*key):
            pieces = (
                (Piece(_ENDS[str(key[0])]),) if key[0] in _ENDS else read_pieces(self.scope, str(key[1]), self.settings)
            )
        # A coefficient on the boundary belongs to the material inside, even where that ends exactly there.
        return Condition(pieces, Form([Equation(r.xreplace(self.flags), k) for r, k in equations], self.tables), key)

    def _implied(self, pde: Form, domain: Domain, stated: list[Condition]) -> list[Condition]:
        side = f"{self.axes[0]}min"
        covering = {side} if self.axes[0] == "r" else {side, "all"}
        if (
            domain.low[0]
            or domain.time == 0
            or 0 in domain.periodic
            or any(p.name in covering for c in stated for p in c.pieces)
        ):
            return []
        return [Condition((Piece(side),), Form(own, self.tables), ("pde",))] if (own := on_the_axis(pde)) else []

    def _by_unknown(self, section: str) -> dict[int, Expr]:
        expressions, unknowns = {}, self.settings.unknowns
        for name, text in (getattr(self.settings, section) or {}).items():
            with at_key(section, *[name] * (name != ONLY)):
                if name == ONLY and len(unknowns) > 1:
                    raise InputError("there are several unknowns", f"Give a map, as in {{{unknowns[0]}: ...}}.")
                if name != ONLY and name not in unknowns:
                    raise InputError(f"'{name}' is not an unknown", suggest(name, unknowns))
                expressions[unknowns.index(name) if name else 0] = without(self.scope.scalar(text), "unknown", "normal")
        return expressions

    def _guess(self) -> Callable[[Array], Array] | None:
        stated = self.guess
        values = [complex_parts(stated.get(k, sympy.S.Zero)) for k in range(len(self.settings.unknowns))]
        formula = Formula([part for parts in values for part in parts[: 1 + self.complex_unknowns]], self.tables)
        return (lambda points: formula(Inputs(points))) if stated else None

    def truth(self) -> Truth:
        exact = {
            k: Formula([value, *(derivative(value, axis) for axis in range(len(self.axes)))], self.tables)
            for k, value in self._by_unknown("exact").items()
        }
        columns, unknowns = self.source.reference, self.settings.unknowns
        if not columns:
            return Truth(exact, None, {})
        reference = {k: columns[name] for k, name in enumerate(unknowns) if name in columns}
        for k, name in enumerate(unknowns):
            if f"{name}_re" in columns and f"{name}_im" in columns:
                reference[k] = columns[f"{name}_re"] + 1j * columns[f"{name}_im"]
        others = [column for name, column in columns.items() if name not in self.axes]
        if not reference and len(others) == len(unknowns) == 1:
            reference[0] = others[0]
        if not reference:
            raise InputError("no column holds an unknown", f"Head one with '{unknowns[0]}'.", key=("reference",))
        return Truth(exact, np.column_stack([columns[axis] for axis in self.axes]), reference)
