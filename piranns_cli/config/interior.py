"""The equations with what lies inside the domain: materials, deltas and the entries of `interior`."""

import re
from collections.abc import Sequence

import sympy

from piranns_cli import limits
from piranns_cli.config.equations import real_equations, without
from piranns_cli.errors import InputError, Key, at_key, suggest
from piranns_cli.problem.deltas import Probes, Spread, impulse, split_sources, spread
from piranns_cli.problem.domain import Domain
from piranns_cli.problem.forms import Equation, Form
from piranns_cli.problem.interfaces import comparisons
from piranns_cli.problem.language import Scope
from piranns_cli.problem.meetings import Meetings
from piranns_cli.problem.sheets import Laws, Sheet, split_jumps
from piranns_cli.problem.symbols import Delta, Expr, Negative, coordinate, material, symbols_of
from piranns_cli.problem.tables import Table
from piranns_cli.problem.territories import Territories, jets_of

_MEETS = re.compile(r"\smeets\s", re.IGNORECASE)


class Interior:
    def __init__(self, scope: Scope, pde: Sequence[Equation], entries: dict[Key, list[Equation]], regions: Territories):
        """`pde` is the system that the `regions` make, if there are any."""
        self._regions, self._met = regions, {key: own for key, own in entries.items() if _MEETS.search(str(key[-1]))}
        entries = {key: own for key, own in entries.items() if key not in self._met}
        for residual, key in (own for region in regions for own in region.equations.values()):
            if residual.has(Delta):
                remedy = "Spread it with a narrow exp, or give it as a flux where two regions meet."
                raise InputError("a region's equation cannot hold a delta", remedy, key=key)
        split = [split_sources(equation, index) for index, equation in enumerate(real_equations(pde))]
        sources = [source for _, own in split for source in own]
        self.points = [source for source in sources if len(source.levels) > 1]
        self._sources = [(Sheet(s.levels[0], sympy.S.One, s.key), s) for s in sources if len(s.levels) == 1]
        self._entries = {
            _read_sheet(scope, key): [parts for equation in equations for parts in split_jumps(*equation)]
            for key, equations in entries.items()
        }
        self.sheets = [*self._entries, *(sheet for sheet, _ in self._sources)]
        for sheet, _ in self._sources:
            if "t" in scope.axes and sheet.level.free_symbols == {coordinate(len(scope.axes) - 1)}:
                raise impulse(sheet.key)

        # The data on a sheet may change along it, and elements must end where they do.
        self.data = [source.strength for source in sources] + [sheet.narrowing for sheet in self._entries]
        self.data += [part for equations in self._entries.values() for parts in equations for part in parts]
        self.data += [equation.residual for equations in self._met.values() for equation in equations]
        found = comparisons([own.condition for own in regions])
        for sheet in (own for own in self.sheets if {Negative(own.level), Negative(-own.level)} & set(found)):
            raise InputError("regions meet there", "Put its equations under a key such as 'A meets B'.", key=sheet.key)
        found += comparisons([equation.residual for equation, _ in split] + [s.strength for s in self.points])
        found += [node for node in comparisons(self.data) if len(symbols_of(node, "coordinate")) > 1]
        for sheet in self.sheets:
            found += [Negative(sheet.level)] * (Negative(-sheet.level) not in found)
        self.flags = {node: material(index) for index, node in enumerate(dict.fromkeys(found))}
        if len(self.flags) > (most := limits.MATERIAL_CONDITIONS // (2 if regions else 1)):
            cause = f"the equations switch on over {most} comparisons"
            raise InputError(cause, "Write what repeats with mod, or use a table.", key=("pde",))
        self.pde = [Equation(residual.xreplace(self.flags), key) for (residual, key), _ in split]

    def meetings(self, domain: Domain, values: Sequence[Expr]) -> Meetings:
        meetings, named = Meetings(self._regions, values, self.flags, domain), {own.name: own for own in self._regions}
        for key, equations in self._met.items():
            names = [" ".join(own.split()) for own in _MEETS.split(str(key[-1]), 1)]
            for name in (own for own in names if own not in named):
                remedy = suggest(name, named) if named else "Give each region its equations under 'pde'."
                raise InputError(f"there is no region '{name}'", remedy, key=key)
            if names[0] == names[1]:
                raise InputError("a region cannot meet itself", "Use a key such as x == 1.", key=key)
            for equation in equations:
                meetings.impose(named[names[0]], named[names[1]], equation)
        return meetings

    def _laws_by_region(self, domain: Domain, meetings: Meetings) -> Laws:
        """A sheet counts in each region that has its unknowns."""
        whole, within = Laws([], self.flags, domain.extent), {}
        for region in self._regions:
            stated = real_equations(list(region.equations.values()))
            laws = Laws([Equation(own.xreplace(self.flags), key) for own, key in stated], self.flags, domain.extent)
            for sheet, equations in self._entries.items():
                used = {jet.source // self._regions.parts for own in equations for jet in jets_of(sympy.Add(*own))}
                if used <= set(region.equations):
                    laws.impose(sheet, equations)
            within[region], whole.kept, whole.held = laws.equations, whole.kept | laws.kept, whole.held | laws.held
        whole.equations, whole.held = meetings.equations(within), whole.held | meetings.held
        return whole

    def laws(self, domain: Domain, meetings: Meetings) -> Laws:
        if self._regions:
            return self._laws_by_region(domain, meetings)
        laws = Laws(self.pde if self.flags else [], self.flags, domain.extent)
        for sheet, source in self._sources:
            laws.add_source(sheet, source.equation, source.strength)
        for sheet, equations in self._entries.items():
            laws.impose(sheet, equations)
        return laws

    def with_points(
        self, domain: Domain, tables: Sequence[Table], tolerance: float, probes: Probes
    ) -> tuple[list[Equation], list[Spread]]:
        """The equations with their point and line sources spread."""
        equations, spreads, plain = list(self.pde), [], Form(self.pde, tables) if self.points else None
        for source in self.points:
            assert plain
            term, own = spread(source, self.points, plain, domain, tolerance, probes)
            equations[source.equation] = Equation(equations[source.equation][0] + term.xreplace(self.flags), source.key)
            spreads.append(own)
        return equations, spreads


def _read_sheet(scope: Scope, key: Key) -> Sheet:
    with at_key(*key):
        parts: list[Expr] = [without(e, "unknown", "table", "normal") for e in scope.surface(str(key[-1]))]
        if not parts[0].free_symbols:
            raise InputError("the key does not depend on position", "Write it as in x == 1.")
    return Sheet(parts[0], parts[1], key)
