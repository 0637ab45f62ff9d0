"""What PRISM 4.9 refuses and Storm accepts. Its default engine checks all values of the variables, reachable or not."""

import math
import re

import numpy as np

_FUNCTIONS = {"where": np.where, "min": np.minimum, "max": np.maximum, "true": True, "false": False}


def count_states(program):
    return math.prod(map(len, _ranges(program).values()))


def faults(program):
    ranges = _ranges(program)
    names = _constants(program) | dict(zip(ranges, np.meshgrid(*ranges.values(), sparse=True), strict=True))

    def value(expression):
        return eval(_in_python(expression), _FUNCTIONS | names)

    for name, expression in re.findall(r"formula (\w+) = (.*);", program):
        names[name] = value(expression)
    found = [f"the variable {name} has one value" for name, values in ranges.items() if len(values) < 2]
    for name, expression in re.findall(r'rewards "(\w+)"\s+true : (.*);', program):
        if np.any(value(expression) < 0):
            found.append(f"the reward {name} is negative")
    for guard, choices in re.findall(r"\[\] (.*) ->\n([^;]*);", program):
        applies, total = value(guard), 0
        for choice in choices.splitlines():
            rate, updates = re.fullmatch(r"[ +]*(.*?) : (\(\w+'=.*)", choice).groups()
            rate = value(rate)
            if np.any(applies & (rate < 0)):
                found.append(f"a rate is negative under {guard}")
            for update in re.split(r" & (?=\(\w+')", updates):  # one that leaves a variable's range doesn't count
                name, expression = update[1:-1].split("'=")
                rate = rate * np.isin(value(expression), ranges[name])
            total = total + rate
        if np.any(applies & (total <= 0)):
            found.append(f"the rates add up to 0 under {guard}")
    return found


def _constants(program):
    return {name: int(value) for name, value in re.findall(r"const int (\w+) = (\d+);", program)}


def _ranges(program):
    constants, declared = _constants(program), re.findall(r"(\w+) : \[(\d+)\.\.(\w+)\]", program)
    return {name: range(int(low), int(constants.get(high, high)) + 1) for name, low, high in declared}


def _in_python(expression):
    """For NumPy. Parentheses are set aside from the inside out, so that each step sees an expression without any."""
    groups = []

    def flat(text):
        if "?" in text:
            return "where({}, {}, {})".format(*map(flat, re.split("[?:]", text)))
        parts = re.split("([&|,])", re.sub("(?<![<>])=", "==", text))
        return "".join(part if part in "&|," else f"({part})" for part in parts)

    def set_aside(found):
        groups.append(f"({flat(found[1])})")
        return f"{{{len(groups) - 1}}}"

    while "(" in expression:
        expression = re.sub(r"\(([^()]*)\)", set_aside, expression)
    text = flat(expression)
    while "{" in text:
        text = text.format(*groups)
    return text
