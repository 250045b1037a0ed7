"""A problem as it was understood, in words."""

from collections.abc import Iterator

import sympy
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from piranns_cli.config.build import Study
from piranns_cli.problem.forms import Form
from piranns_cli.problem.symbols import Expr, decode, normal

_LONGEST = 200  # operations that are still worth printing


class _Printer(StrPrinter):
    """Expressions in the spelling of a problem file."""

    def __init__(self, study: Study):
        super().__init__()
        self.study, self.axes = study, study.problem.domain.axes
        self.unit = sum(normal(axis) ** 2 for axis in range(len(self.axes)))

    def _print_Symbol(self, symbol: Expr) -> str:
        kind, (source, orders) = decode(symbol)
        problem = self.study.problem
        if kind == "material":
            return self._print(problem.domain.materials[source].condition.expressions[0])  # type: ignore[attr-defined]
        if kind in ("coordinate", "normal"):
            return "n" * (kind == "normal") + self.axes[source]
        text = self.study.tables[source].name if kind == "table" else problem.unknowns[source // problem.parts]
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
        return spelled.get(type(call).__name__, f"{type(call).__name__.lower()}({', '.join(parts)})")

    def _print_Rational(self, number: Expr) -> str:
        return f"{float(number):.6g}"

    def _print_Mul(self, product: Expr) -> str:
        factor, rest = product.as_coeff_Mul()
        if factor.is_Integer and abs(factor) < 1e6:
            return str(super()._print_Mul(product))
        return f"{float(factor):.6g}*{self.parenthesize(rest, PRECEDENCE['Mul'], strict=True)}"

    def equations(self, form: Form) -> Iterator[str]:
        for residual in form.residuals.expressions:
            if sympy.count_ops(residual) > _LONGEST:
                used = sorted(self._print(s) for s in residual.free_symbols if decode(s)[0] == "unknown")
                yield f"a long equation in {', '.join(used)}"
            else:
                yield self.doprint(residual.xreplace({self.unit: 1})).replace("**", "^") + " = 0"


def describe(study: Study) -> str:
    problem, domain, method, printer = study.problem, study.problem.domain, study.method, _Printer(study)
    box = [f"{a} in [{low:.12g}, {high:.12g}]" for a, low, high in zip(domain.axes, domain.low, domain.high)]
    box += [f"periodic in {domain.axes[axis]}" for axis in domain.periodic]
    box += [f"inside {name}" for name in domain.keep] + [f"outside {name}" for name in domain.remove]
    kind = ["linear" if problem.linear else "nonlinear", "complex" if problem.is_complex else "real"]
    kind += [f"order {problem.order}", "steady" if domain.time is None else "time-dependent"]
    entries = [("title", study.settings.title), ("unknowns", ", ".join(problem.unknowns)), ("domain", ", ".join(box))]
    entries += [("kind", ", ".join(kind)), *(("pde", text) for text in printer.equations(problem.pde))]
    for condition in problem.conditions:
        entries += [(str(condition.key[-1]), text) for text in printer.equations(condition.form)]
    if problem.interface:
        entries += [("continuous", text.removesuffix(" = 0")) for text in printer.equations(problem.interface)]
    entries += [
        ("table", f"{t.name}({', '.join(t.labels)}), {t.interpolation}, {'grid' if t.grid else 'scattered'}")
        for t in study.tables
    ]
    entries += [("mean zero", ", ".join(sorted({problem.unknowns[k // problem.parts] for k in problem.floating})))]
    chosen = {
        name: getattr(method, name) for name in ("tolerance", "N", "M", "activation", "partition", "strategy", "theta")
    }
    entries += [
        ("method", ", ".join([study.settings.method, *(f"{k} {v}" for k, v in chosen.items() if v is not None)]))
    ]
    width = min(max(len(name) for name, text in entries if text), 24)
    return "\n".join(f"{name:{width}}  {text}" for name, text in entries if text)
