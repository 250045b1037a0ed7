"""A problem as it was understood, in words."""

from collections.abc import Sequence

import numpy as np
import sympy
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from piranns_cli.config.build import Study
from piranns_cli.config.meetings import met
from piranns_cli.config.preflight import samples
from piranns_cli.forms.formulation import Strong
from piranns_cli.problem.calculus import expand
from piranns_cli.problem.symbols import Expr, Tabulated, decode, normal, symbols_of

_LONGEST = 200  # operations that are still worth printing


class _Printer(StrPrinter):
    """Expressions in the spelling of a problem file."""

    def __init__(self, study: Study):
        super().__init__()
        self.study, self.axes = study, study.problem.domain.axes
        self.unit = sum(normal(axis) ** 2 for axis, name in enumerate(self.axes) if name != "t")

    def _print_Symbol(self, symbol: Expr) -> str:
        kind, (source, orders) = decode(symbol)
        problem = self.study.problem
        if kind == "name":
            return list(self.study.scope.names)[source]
        if kind == "material":
            return self._print(problem.domain.materials[source].condition.expressions[0])
        if kind in ("coordinate", "normal"):
            return "n" * (kind == "normal") + self.axes[source]
        text = (
            self.study.tables[source].name if kind in ("table", "found") else problem.unknowns[source // problem.parts]
        )
        text = f"{('re', 'im')[source % 2]}({text})" if kind == "unknown" and problem.is_complex else text
        for axis, order in zip(self.axes, orders):
            text = f"d{axis}({text}{f', {order}' * (order > 1)})" if order else text
        return text

    def _print_Function(self, call: Expr) -> str:
        parts = [self._print(argument) for argument in call.args]
        spelled = {
            "Negative": f"{parts[0]} < 0",
            "Not": f"not ({parts[0]})",
            "All": " and ".join(parts),
            "Part": f"{('re', 'im')[parts[-1] == '1']}({parts[0]})",
        }
        name = type(call).__name__
        if isinstance(call, Tabulated):
            return f"{name}({parts[0]})"
        return spelled.get(name, f"{name.lower()}({', '.join(parts)})")

    def _print_Rational(self, number: Expr) -> str:
        return f"{float(number):.6g}"

    def _print_Mul(self, product: Expr) -> str:
        factor, rest = product.as_coeff_Mul()
        if factor.is_Integer and abs(factor) < 1e6:
            return str(super()._print_Mul(product))
        return f"{float(factor):.6g}*{self.parenthesize(rest, PRECEDENCE['Mul'], strict=True)}"

    def law(self, law: Expr) -> str:
        """With the file's own names, and with dn where it is one."""
        domain = self.study.problem.domain
        still = {normal(domain.time): sympy.S.Zero} if domain.time and domain.section else {}
        law = expand(law).xreplace(still).xreplace({self.unit: 1})
        if sympy.count_ops(law) > _LONGEST:
            return f"a long expression in {', '.join(sorted(map(self._print, symbols_of(law, 'unknown'))))}"
        names = {
            value.xreplace(self.study.flags): sympy.Symbol(f"name:{index}")
            for index, value in enumerate(self.study.scope.names.values())
            if isinstance(value, sympy.Expr) and value.args and not symbols_of(value, "unknown", "normal")
            if value.free_symbols and not symbols_of(value, "reduced")
        }
        for name in self.study.problem.unknowns:
            slope = expand(self.study.scope.scalar(f"dn({name})"))
            first = symbols_of(slope, "unknown")[0]
            factor = law.diff(first) / slope.diff(first)
            if factor != 0 and not symbols_of(factor, "normal") and sympy.expand(law - factor * slope) == 0:
                factor = factor.as_coeff_Mul()[1].xreplace(names)
                return f"{self.parenthesize(factor, PRECEDENCE['Mul'], True)}*".removeprefix("1*") + f"dn({name})"
        return self.doprint(law.as_coeff_Mul()[1].xreplace(names)) if law != 0 else "0"

    def laws(self, laws: Sequence[Expr]) -> str:
        return ", ".join(text for law in laws if (text := self.law(law)) != "0").replace("**", "^")


def _kept(unknown: str, order: int, last: bool) -> str:
    return unknown if not order else f"the flux of {unknown}" if last else f"its law of order {order}"


def _regions(study: Study) -> list[tuple[str, str]]:
    entries = []
    for region, name in zip(study.regions, study.settings.pde):
        entries += [
            (region.name, f"unknowns: {', '.join(study.problem.unknowns[k] for k in sorted(region.equations))}")
        ]
        entries += [(region.name, text) for text in study.written(("pde", name))]
    for meeting, _, needs in met(study, samples(study.problem)[1]):
        keys = list(dict.fromkeys(law.key[:2] for law in meeting.given))
        name = str(keys[0][1]) if keys else f"{meeting.first.name} meets {meeting.second.name}"
        last = dict(list(meeting.continuous))
        kept = [_kept(study.problem.unknowns[k], order, order == last[k]) for k, order in meeting.continuous]
        entries += [(name, f"continuous: {', '.join(kept) or 'nothing'}")]
        entries += [(name, f"needs {max(needs, 0)} more, and has {len(meeting.given)}")]
        entries += [(name, text) for key in keys for text in study.written(key)]
    return entries


def describe(study: Study) -> str:
    entries = understood(study)
    width = min(max(len(name) for name, _ in entries), 24)
    return "\n".join(f"{name:{width}}  {text}" for name, text in entries)


def understood(study: Study) -> list[tuple[str, str]]:
    problem, domain, method, printer = study.problem, study.problem.domain, study.method, _Printer(study)
    box = [f"{a} in [{low:.12g}, {high:.12g}]" for a, low, high in zip(domain.axes, domain.low, domain.high)]
    if problem.moving:
        box[0] = "{} in [{}, {}], which moves".format(domain.axes[0], *getattr(study.settings.domain, domain.axes[0]))
    box = [study.settings.coordinates] * (study.settings.coordinates != "cartesian") + box
    box += [f"periodic in {domain.axes[axis]}" for axis in domain.periodic]
    box += [f"inside {name}" for name in domain.keep] + [f"outside {name}" for name in domain.remove]
    kind = ["linear" if problem.linear else "nonlinear", "complex" if problem.is_complex else "real"]
    kind += [f"order {problem.order}", "steady" if domain.time is None else "time-dependent"]
    entries = [("title", study.settings.title), ("unknowns", ", ".join(problem.unknowns)), ("domain", ", ".join(box))]
    entries += [("kind", ", ".join(kind))]
    entries += _regions(study) if study.regions else [("pde", text) for text in study.written(("pde",))]
    for condition in (own for own in problem.conditions if not own.implied):
        entries += [(str(condition.key[-1]), text) for text in study.written(condition.key)]
    if domain.axes[0] == "r" and domain.low[0] == 0:
        entries += [("r = 0", "the bounded solution")]
    for sheet, kept in study.laws.kept.items():
        entries += [(str(sheet.key[-1]), text) for text in study.written(sheet.key)]
        entries += [(str(sheet.key[-1]), f"continuous: {printer.laws(kept) or 'nothing'}")]
    for sheet, flux in study.laws.loaded:
        entries += [("delta", f"where {printer.laws([sheet.level])} = 0: a jump in {printer.laws([flux])}")]
    for spread in problem.spreads:
        entries += [("delta", f"at {domain.describe_planes(spread.planes)}, spread over {spread.width:.1e}")]
    if sum(region.axes != {domain.time} for region in domain.materials) > len(problem.sheets):
        entries += [("continuous", printer.laws([law.residual for law in study.laws.plain]))]
    entries += [
        ("table", f"{t.name}({', '.join(t.labels)}), {t.interpolation}, {'grid' if t.grid else 'scattered'}")
        for t in study.tables
        if t.name in study.settings.tables
    ]
    for name, curve in study.scope.curves.items():
        span, between = f"{curve.knots[0]:.6g} to {curve.knots[-1]:.6g}", study.settings.curves[name].interpolation
        entries += [("curve", f"{name}, {between}, {len(curve.knots)} rows from {span}")]
    for name, own in study.settings.find.items():
        stated = [f"{key} {value}" for key, value in own.model_dump(exclude={"over"}).items() if value]
        entries += [("find", ", ".join([name + f"({', '.join(own.over)})" * bool(own.over), *stated]))]
    entries += [("constraint", " ".join(text.split())) for text in study.settings.constraints or ()]
    for name, switch in study.settings.switches.items():
        turns = f"1 once {switch.set}" + f", and 0 once {switch.reset}" * bool(switch.reset)
        entries += [("switch", f"{name} starts at {switch.initially}, is {turns}")]
    if follow := study.settings.follow:
        entries += [
            (
                "follow",
                f"{follow.name} from {follow.start} to {follow.to}"
                + f", or to special point {follow.points}" * bool(follow.points),
            )
        ]
    entries += [(key, getattr(study.settings, key) or "") for key in ("minimize", "maximize")]
    entries += [("until", study.settings.until or "")]
    entries += [("file", notice) for notice in study.notices]
    if eigen := study.settings.eigen:
        which = f"nearest to {eigen.near}" if eigen.near else "of lowest real part"
        entries += [("eigen", f"the {eigen.count} values of {eigen.name} {which}")]
    if data := problem.found.data:
        entries += [
            ("data", ", ".join(f"{np.sum(data.column == k)} readings of {name}" for k, name in enumerate(data.names)))
        ]
    entries += [("mean zero", ", ".join(sorted({problem.unknowns[k // problem.parts] for k in problem.floating})))]
    entries += [("output", f"{name} = {' '.join(text.split())}") for name, text in study.settings.outputs.items()]
    chosen = {
        name: getattr(method, name) for name in ("tolerance", "N", "M", "activation", "partition", "strategy", "theta")
    }
    if method.tolerances:
        chosen["tolerance"] = " and ".join(f"{value:g} for {name}" for name, value in method.tolerances.items())
    entries += [
        ("method", ", ".join([study.settings.method, *(f"{k} {v}" for k, v in chosen.items() if v is not None)]))
    ]
    stepped = "least squares of the stages of each Radau step"
    formulation = Strong() if problem.follow else method.formulation(problem)
    entries += [("formulation", stepped if method.marches(problem) else formulation.description)]
    return [(name, text) for name, text in entries if text]
