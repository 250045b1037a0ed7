"""The equations with what lies inside the domain: materials, deltas and the entries of `interior`."""

from collections.abc import Sequence

import sympy

from piranns_cli import limits
from piranns_cli.config.equations import real_equations, without
from piranns_cli.errors import InputError, Key, at_key
from piranns_cli.problem.deltas import Probes, Spread, impulse, split_sources, spread
from piranns_cli.problem.domain import Domain
from piranns_cli.problem.forms import Equation, Form
from piranns_cli.problem.interfaces import comparisons
from piranns_cli.problem.language import Scope
from piranns_cli.problem.sheets import Laws, Sheet, split_jumps
from piranns_cli.problem.symbols import Expr, Negative, coordinate, material, symbols_of
from piranns_cli.problem.tables import Table


class Interior:
    def __init__(self, scope: Scope, pde: Sequence[Equation], entries: dict[Key, list[Equation]]):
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
        found = comparisons([equation.residual for equation, _ in split] + [s.strength for s in self.points])
        found += [node for node in comparisons(self.data) if len(symbols_of(node, "coordinate")) > 1]
        for sheet in self.sheets:
            found += [Negative(sheet.level)] * (Negative(-sheet.level) not in found)
        self.flags = {node: material(index) for index, node in enumerate(dict.fromkeys(found))}
        if len(self.flags) > limits.MATERIAL_CONDITIONS:
            cause = f"the equations switch on over {limits.MATERIAL_CONDITIONS} comparisons"
            raise InputError(cause, "Write what repeats with mod, or use a table.", key=("pde",))
        self.pde = [Equation(residual.xreplace(self.flags), key) for (residual, key), _ in split]

    def laws(self, domain: Domain) -> Laws:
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
