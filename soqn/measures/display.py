"""Measures as text. A row of a table holds a name, a value and a meaning."""

import math
from collections.abc import Sequence
from html import escape


def in_digits(value: float, error: float, is_resolved: bool) -> str:
    """Six digits of a resolved number. Of any other, two digits, an upper bound, or a question mark."""
    if is_resolved:
        return f"{value:.6g}"
    if math.isinf(error):
        return "?"
    return f"~{value:.2g}" if abs(value) > 100 * error else f"<{1.1 * (abs(value) + error):.1e}"


def as_text(rows: Sequence[tuple[str, str, str]]) -> str:
    width = max(len(value) for _, value, _ in rows)
    return "\n".join(f"{name:<17} {value:<{width}}  {meaning}" for name, value, meaning in rows)


def as_html(rows: Sequence[tuple[str, str, str]]) -> str:
    cells = ("".join(f'<td style="text-align:left">{escape(cell)}</td>' for cell in row) for row in rows)
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in cells)}</table>"
