"""Numbers and expressions in the PRISM language."""

import numpy as np
from numpy.typing import ArrayLike


def number(value: np.number | float) -> str:
    text = np.format_float_positional(value, trim="0") if isinstance(value, float) else str(value)
    return f"({text})" if text.startswith("-") else text


def by(variable: str, values: ArrayLike) -> str:
    """An expression that picks values[variable - 1]. A single number holds for all."""
    listed = np.atleast_1d(values)
    text = number(listed[-1])
    if (listed != listed[-1]).any():
        for place in range(len(listed) - 1, 0, -1):
            text = f"({variable}={place} ? {number(listed[place - 1])} : {text})"
    return text


def any_of(conditions: list[str]) -> str:
    return " | ".join(f"({condition})" for condition in conditions) or "false"


def total(terms: list[str]) -> str:
    return f"({' + '.join(terms)})"
