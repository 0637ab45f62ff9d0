"""The columns of a sweep in words, for a table in a paper."""

import re

_WORDS = {
    "load": "load factor",
    "arrivals.rate": "arrival rate",
    "arrivals.rates": "arrival rate",
    "arrivals.demand": "demand",
    "arrivals.scv": "SCV",
    "scv": "SCV",
    "arrivals.lag1_correlation": "lag-1 correlation",
    "lag1_correlation": "lag-1 correlation",
    "service_rates": "service rate",
    "costs.served": "income per user",
    "costs.blocked": "cost of a refusal",
    "costs.abandoned": "cost of giving up",
    "costs.capacity": "cost of a place",
    "costs.outside": "cost of waiting outside",
    "switching.stages": "delay stages",
    "p_loss": "loss probability",
    "p_blocked": "blocking probability",
    "p_abandoned": "abandonment probability",
    "p_refused": "refusal probability",
    "p_served": "share served",
    "p_wait": "waiting probability",
    "p_regime": "time share of regime",
    "p_paid": "paid share of regime",
    "p_users": "probability of level",
    "mean_time": "mean stay",
    "mean_waiting": "mean number waiting",
    "mean_busy": "mean number in service",
    "mean_outside": "mean number in room",
    "mean_orbit": "mean number in orbit",
    "regime_duration": "duration of regime",
}


def header_of(column: str, goal: str) -> str:
    """Such as "Service rate (3, 1)" for "service_rates[3,1]". The column "value" takes the name of the `goal`."""
    words = _column_in_words(column, goal)
    return words[:1].upper() + words[1:]


def _column_in_words(column: str, goal: str) -> str:
    if column == "kept_regret":
        return "regret of kept policy"
    if column.endswith("_half_width"):
        return "95% half-width"  # it stands right after its estimate
    if column == "fresh_value":
        return f"{in_words(goal)}, fresh seeds"
    if column.startswith("kept_"):
        return f"{_column_in_words(column.removeprefix('kept_'), goal)}, kept policy"
    return in_words(goal if column == "value" else column)


def in_words(name: str) -> str:
    """A header for a parameter, a threshold or a measure. Anything else, such as a sum of measures, stays as it is."""
    found = re.fullmatch(r"([\w.]+)(?:\[([\d,]+)\])?(\*?)", name)
    if not found:
        return name
    key, index, is_factor = found.groups()
    if key in _WORDS:
        words = _WORDS[key]
    elif key.startswith("costs."):
        words = f"{key.removeprefix('costs.').replace('_', '-')} cost"
    elif key.startswith("node_"):
        words = f"{in_words(key.removeprefix('node_'))} at node"
    else:
        words = re.sub(r"[._]", " ", key.removeprefix("switching."))
    if index:
        words += f" {index}" if words.endswith(("regime", "node", "level")) else f" ({index.replace(',', ', ')})"
    return f"factor on {words}" if is_factor else words
