"""A whole problem. What is known of the true solution is kept apart, in `Truth`, which no solver sees."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from piranns_cli.arrays import Array
from piranns_cli.errors import Key
from piranns_cli.problem.deltas import Spread
from piranns_cli.problem.design import Design
from piranns_cli.problem.divergence import Divergence
from piranns_cli.problem.domain import Domain
from piranns_cli.problem.eigen import Eigen
from piranns_cli.problem.follow import Follow
from piranns_cli.problem.forms import Equation, Form
from piranns_cli.problem.formula import Formula, Inputs, rebound
from piranns_cli.problem.found import Driven, Found, Series, replaced
from piranns_cli.problem.history import History, Running
from piranns_cli.problem.interfaces import comparisons
from piranns_cli.problem.moving import Interval
from piranns_cli.problem.outputs import Outputs
from piranns_cli.problem.regions import Region, level_sets
from piranns_cli.problem.singularities import is_free, jumps
from piranns_cli.problem.symbols import Expr, Jet, Shape, Tabulated, coordinate, sampled, symbols_of
from piranns_cli.problem.tables import Table

SIDES = ("min", "max")
START, END = "tmin", "tmax"  # the pieces that `initial` and `final` live on


@dataclass(frozen=True)
class Piece:
    """A side, a region's name or 'all', perhaps narrowed by a condition."""

    name: str
    where: Region | None = None


@dataclass(frozen=True, eq=False)
class Condition:
    """One entry of `boundary`, or `initial` or `final`; or what the equations imply on an axis."""

    pieces: tuple[Piece, ...]
    form: Form
    key: Key

    @property
    def initial(self) -> bool:
        return self.pieces[0].name in (START, END)

    @property
    def implied(self) -> bool:
        return self.key[0] == "pde"

    @property
    def comparisons(self) -> list[Expr]:
        """Of position: in its equations, and those that narrow its pieces."""
        narrowing = [piece.where.condition.expressions[0] for piece in self.pieces if piece.where]
        return sorted(set(comparisons([*self.form.residuals.expressions, *narrowing])), key=str)

    def sides(self, domain: Domain) -> list[tuple[int, int]]:
        """The sides of the box that it may hold on: each one's axis, and 0 for the low end or 1 for the high."""
        names = {piece.name for piece in self.pieces}
        every = {axis + side: (a, end) for a, axis in enumerate(domain.axes) for end, side in enumerate(SIDES)}
        return [side for name, side in every.items() if name in names or ("all" in names and name not in (START, END))]

    def planes(self, domain: Domain) -> list[tuple[int, float]]:
        """Where a curved switch meets one of those sides in planes, as a circle meets an edge in two points."""
        curved = sympy.Tuple(*(node for node in self.comparisons if len(symbols_of(node, "coordinate")) > 1))
        curved = curved.xreplace(dict.fromkeys(curved.atoms(Shape), sympy.S.One))
        ends = [{coordinate(a): sympy.Rational((domain.low, domain.high)[end][a])} for a, end in self.sides(domain)]
        surfaces = [surface for end in ends for surface in level_sets(curved.xreplace(end), domain.dimension)]
        return [plane for surface in surfaces for plane in surface.planes(domain.low, domain.high)[0]]


@dataclass(frozen=True, eq=False)
class Problem:
    """A complex unknown is two real components, so that everything downstream is real.

    It never changes. What is found stands at its guess, and an eigenvalue at zero; the `with_` methods give the same
    problem at other values.
    """

    domain: Domain
    unknowns: tuple[str, ...]
    is_complex: bool
    pde: Form
    conditions: tuple[Condition, ...]
    tables: tuple[Table, ...] = ()  # all that formulas read by number: data, and what is found
    interface: Form | None = None  # what is continuous between material zones
    guess: Callable[[Array], Array] | None = None  # points to values (components, n)
    divergence: Divergence | None = None  # the equations again, if they are of second order and in that form
    conserved: tuple[Form, Form] | None = None  # G and the rest, where equations read dt(G) + rest with G nonlinear
    sheets: tuple[tuple[Key, Formula], ...] = ()  # the entries of `interior` and the sheet sources, and their points
    held: frozenset[int] = frozenset()  # components whose level a sheet sets
    spreads: tuple[Spread, ...] = ()  # point and line sources
    outputs: Outputs = field(default_factory=lambda: Outputs({}))
    found: Found = field(default_factory=Found)
    eigen: Eigen | None = None
    follow: Follow | None = None
    design: Design | None = None
    history: History = field(default_factory=History)
    moving: Interval | None = None  # if its ends are found. The domain is then the box that it is mapped to
    obstacles: tuple[Series, ...] = ()  # the unit of each one's stiffness: see `config/obstacles.py`
    met: bool = False  # whether conditions are given where regions meet
    presence: Formula | None = None  # for each unknown, whether it exists in a zone; None if all do everywhere
    steps: bool = False  # whether it can be solved step by step in time, on a space that stands still

    def given(self, tables: tuple[Table, ...]) -> "Problem":
        """With every formula reading these."""
        return rebound(
            self,
            tables=tables,
            pde=self.pde.given(tables),
            conditions=tuple(replace(own, form=own.form.given(tables)) for own in self.conditions),
            interface=self.interface and self.interface.given(tables),
            divergence=self.divergence and self.divergence.given(tables),
            conserved=self.conserved and tuple(own.given(tables) for own in self.conserved),
            outputs=self.outputs.given(tables),
            found=self.found.given(tables),
            eigen=self.eigen and rebound(self.eigen, parts=[tables[own.source] for own in self.eigen.parts]),
        )

    def with_values(self, values: Array, **others: Any) -> "Problem":
        """At these values of the parameters, with the driven functions at their start.

        `others` are fields of `Found`.
        """
        found = replace(self.found, pinned=np.array(values[len(self.found.guesses) :], float), **others)
        moved = rebound(self, found=found).given(replaced(self.tables, found.series_with(values)))
        if not found.driven:
            return moved
        start = moved.driven_start
        start[0] += moved.opening * (moved.length(start[0]) == 0)  # what looks at the start needs finite coefficients
        unit = np.array([0.0, 1.0])
        return moved.with_functions(
            own.during(unit, series[:, None, None]) for own, series in zip(found.driven, start.T)
        )

    @cached_property
    def opening(self) -> Array:
        """(driven functions,) the derivatives of a moving interval's length by them."""
        sources = [own.source for own in self.found.driven]
        return self.moving.opening(sources) if self.moving else np.zeros(len(sources))

    def length(self, driven: Array) -> Array:
        """Of a moving interval, at values (..., driven functions). Without one, 1."""
        return np.asarray((self.moving.fixed_length if self.moving else 1) + driven @ self.opening)

    @cached_property
    def opens(self) -> bool:
        """Whether it starts with no length."""
        return not self.length(self.driven_start[0])

    def into_box(self, points: Array) -> Array:
        """From the user's coordinates to those of the domain."""
        return self.moving.into_box(self.tables, points) if self.moving else points

    def out_of_box(self, points: Array) -> Array:
        return self.moving.out_of_box(self.tables, points) if self.moving else points

    def with_stored(self, arrays: Mapping[str, Array]) -> "Problem":
        """See `Found.arrays`."""
        return self.with_values(arrays["values"], pins=arrays["pins"], smoothing=float(arrays["smoothing"]))

    def with_eigenvalue(self, value: complex) -> "Problem":
        assert self.eigen
        return self.with_functions(self.eigen.parts_with(value))

    def with_stiffness(self, multiple: float) -> "Problem":
        return self.with_functions(self.stiffnesses(multiple)) if self.obstacles else self

    def stiffnesses(self, multiple: float) -> list[Series]:
        return [replace(own, coefficients=multiple * own.coefficients) for own in self.obstacles]

    def with_functions(self, functions: Iterable[Series | Driven | Running]) -> "Problem":
        return self.given(replaced(self.tables, functions))

    @property
    def running(self) -> list[Running]:
        return [own for own in self.tables if isinstance(own, Running)]

    @property
    def initial(self) -> Condition | None:
        return next((condition for condition in self.conditions if condition.initial), None)

    @property
    def backward(self) -> bool:
        return self.initial is not None and self.initial.pieces[0].name == END

    @property
    def start(self) -> float:
        """The time at which the solution is given."""
        return float((self.domain.high if self.backward else self.domain.low)[-1])

    @property
    def end(self) -> float:
        """The time at which an output has its value."""
        return float((self.domain.low if self.backward else self.domain.high)[-1])

    @property
    def parts(self) -> int:
        """Real components for each unknown."""
        return 1 + self.is_complex

    @property
    def components(self) -> int:
        return len(self.unknowns) * self.parts

    def exists(self, zones: Array) -> Array:
        """(components, n). Where one does not, it is zero, and its equation is empty."""
        if not self.presence:
            return np.ones((self.components, len(zones)), bool)
        return np.repeat(self.presence(Inputs(np.zeros((len(zones), 0)), None, zones)) != 0, self.parts, axis=0)

    def joined(self, components: Array) -> Array:
        """Values of the components, (components, ...), as values of the unknowns."""
        return components[0::2] + 1j * components[1::2] if self.is_complex else components

    @property
    def forms(self) -> list[Form]:
        return [self.pde, *(condition.form for condition in self.conditions)]

    @cached_property
    def divided(self) -> bool:
        """Whether planes divide the box, or conditions a side. Where those meet, a solution can be singular."""
        narrowed = self.domain.solids or any(own.where for condition in self.conditions for own in condition.pieces)
        return bool(narrowed) or any(len(self.domain.breaks(axis)) > 2 for axis in range(self.domain.dimension))

    @cached_property
    def linear(self) -> bool:
        return all(form.linear for form in [*self.forms, self.interface] if form)

    @cached_property
    def kinked(self) -> bool:
        """Whether an equation holds the slope of a curve of straight pieces, as a function of the solution."""
        calls = (own for residual in self.pde.residuals.expressions for own in residual.atoms(Tabulated))
        return any(own.jumps and symbols_of(own, "unknown") for own in calls)

    @cached_property
    def jumps(self) -> bool:
        """Whether an equation jumps where the solution passes a level. No linearisation shows how that place moves."""
        return any(jumps(residual, is_free) for form in self.forms for residual in form.residuals.expressions)

    @cached_property
    def has_tangents(self) -> bool:
        """Whether the tangents of a march tell how its readings change. They miss all that moves a moment or an end."""
        measured = [own for own in self.found.data.formulas if isinstance(own, Outputs)] if self.found.data else []
        indirect = measured and (self.found.driven or self.history)
        return not (self.jumps or self.history.has_events or self.moving or indirect)

    @cached_property
    def complex_linear(self) -> bool:
        """Whether the operators commute with a factor i, which conj, abs, re and im spoil."""
        return self.is_complex and self.linear and all(f.holomorphic for f in [*self.forms, self.interface] if f)

    @property
    def driven_start(self) -> Array:
        """(time derivatives, driven functions)"""
        driven, at = self.found.driven, Inputs(np.full((1, self.domain.dimension), self.start))
        start = np.zeros((max([1, *(own.order for own in driven)]), len(driven)))
        for index, own in enumerate(driven):
            start[: max(own.order, 1), index] = own.start.given(self.tables)(at)[:, 0]
        return start

    @cached_property
    def order(self) -> int:
        return int(self.pde.orders.sum(axis=1).max())

    @cached_property
    def orders(self) -> Array:
        """The highest derivative of each component along each axis in the PDE, (components, axes)."""
        orders = np.zeros((self.components, self.domain.dimension), int)
        np.maximum.at(orders, self.pde.component_of, self.pde.orders)
        return orders

    @cached_property
    def algebraic(self) -> Array:
        """(components,): those that have no value of their own at the start of a step in time.

        Where equations hold only a combination under dt, as in poroelasticity, each of its parts can jump at the start.
        """
        orders = self.orders[:, -1]
        combined = self.initial is not None and len(self.initial.form) < orders.sum()
        return np.asarray(orders <= int(combined))

    def homogeneous(self, condition: int) -> bool:
        """Whether a condition and the flux are both linear, and zero at rest."""
        assert self.divergence
        form, flux = self.conditions[condition].form, self.divergence.form
        return form.linear and form.homogeneous and flux.linear and flux.homogeneous

    @cached_property
    def floating(self) -> list[int]:
        """Components that appear only under space derivatives, and so are free by a constant at each time."""
        space = slice(self.domain.time)
        jets: Sequence[Jet] = [jet for form in self.forms for jet in form.residuals.jets]
        return sorted(
            set(range(self.components)) - self.held - {jet.source for jet in jets if not any(jet.orders[space])}
        )

    @cached_property
    def anchor(self) -> Form | None:
        """The floating components themselves, as a form."""
        underived = (0,) * self.domain.dimension
        equations = [Equation(sampled("unknown", k, underived), ("unknowns",)) for k in self.floating]
        return Form(equations, ()) if equations else None


@dataclass(frozen=True)
class Truth:
    """`exact` and `reference`, by the index of the unknown. They are for reporting errors and nothing else."""

    exact: dict[int, Formula]  # the value, then its derivative along each axis
    reference_points: Array | None  # (n, axes)
    reference: dict[int, Array]
