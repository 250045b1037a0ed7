"""Outputs and sweeps as text, with only the digits that are right."""

import math
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from piranns_cli.output.sweep_file import SweepTable

_MARGIN = 3  # on an estimate, before it is trusted to say that a digit is right
_UNKNOWN_DIGITS = 6
_ZERO = 1e-4  # a value within its error of zero is shown as zero if that error is so small a share of its terms


def rounded(value: float, error: float | None, leading_digit: bool = False) -> str:
    """To the last digit that the error cannot change by more than one; if asked, to the first at least."""
    if error is None:
        return f"{value:.{_UNKNOWN_DIGITS}g}"
    unit = math.ceil(math.log10(max(_MARGIN * error, 1e-15 * abs(value), 1e-300)))
    if value and (leading_digit or abs(value) > _MARGIN * error):  # and so is not zero
        unit = min(unit, math.floor(math.log10(abs(value))))
    if not (value := round(value, -unit)):
        return "0"
    leading = math.floor(math.log10(abs(value)))
    return f"{value:.{-unit}f}" if unit <= 0 and -4 <= leading < 7 else f"{value:.{max(leading - unit, 0)}e}"


def _lacks_digits(entry: dict[str, Any]) -> bool:
    """Whether not even its first digit is sure, though it is not known to be zero beside its terms."""
    size = abs(complex(entry["value"] or 0, entry.get("imag") or 0))
    return bool(entry["error"] and size <= _MARGIN * entry["error"] and (entry["estimate"] or 1) > _ZERO)


def value_text(entry: dict[str, Any]) -> str:
    if entry["value"] is None:
        return "unbounded" if entry.get("unbounded") else "undefined"
    text = rounded(entry["value"], entry["error"], _lacks_digits(entry))
    if (imaginary := entry.get("imag")) is not None:
        text += f" {'-' if imaginary < 0 else '+'} {rounded(abs(imaginary), entry['error'], _lacks_digits(entry))}*I"
    return text


def aligned(lines: list[list[str]], left: int = 0) -> str:
    """The first `left` columns and the last are set to the left."""
    widths = [max(map(len, column)) for column in zip(*lines)][:-1] + [0]
    cells = [[(c.ljust if i < left else c.rjust)(w) for i, (c, w) in enumerate(zip(line, widths))] for line in lines]
    return "\n".join("  ".join(line).rstrip() for line in cells)


def output_rows(outputs: dict[str, dict[str, Any]], confirmed: bool) -> list[list[str]]:
    lines = [["output", "value", "error", "relative", ""]]
    for name, entry in outputs.items():
        errors = [f"{entry[key]:.0e}" if entry[key] is not None else "-" for key in ("error", "estimate")]
        place = ", ".join(f"{axis} = {value:.9g}" for axis, value in entry.get("place", {}).items())
        text = value_text(entry)
        if spread := entry.get("stderr"):  # digits far within it would be noise
            text = f"{rounded(entry['value'], max(entry['error'] or 0, spread / 100 / _MARGIN))} ± {spread:.2g}"
        doubt = "unconfirmed" * (entry["value"] is not None and (not confirmed or _lacks_digits(entry)))
        lines.append(
            [name, text, *errors, ", ".join(filter(None, [entry.get("kind"), doubt, place and f"at {place}"]))]
        )
    return lines


def output_table(outputs: dict[str, dict[str, Any]], confirmed: bool) -> str:
    lines, fitted = output_rows(outputs, confirmed), any(entry.get("stderr") for entry in outputs.values())
    return aligned(lines, left=2) + "\n± is the standard error from the data; the other errors are numerical." * fitted


def number(value: float | None) -> str:
    return "-" if value is None else f"{value:.2e}"


def sweep_rows(table: "SweepTable") -> list[list[str]]:
    """With outputs it is a design study, in which the smallest error is not the best."""
    measures = [] if table.outputs else table.measures
    lines = [[*table.keys, *table.outputs, *(f"{m} {part}" for m in measures for part in ("mean", "std")), "runs", ""]]
    for row in table.rows():
        cells = [value_text(row["outputs"][name]) if name in row["outputs"] else "-" for name in table.outputs]
        cells += [number(row[name] and row[name][part]) for name in measures for part in ("mean", "std")]
        remarks = ["best"] * (row["best"] and not table.outputs)
        remarks += [f"{row[name]} {name}" for name in ("failed", "not_converged") if row[name]]
        lines.append([*row["values"].values(), *cells, str(row["runs"]), ", ".join(remarks)])
    return lines
