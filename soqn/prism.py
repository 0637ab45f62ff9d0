"""A model and a policy in the PRISM language, which Storm reads too."""

import json
from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from .model.network import Model, require_known_keys
from .policy import Thresholds

_KNOWN_KEYS = """
    capacity service_rates routing impatience servers arrivals.rates arrivals.hidden arrivals.marked
    costs.served costs.blocked costs.abandoned costs.regime costs.switch costs.holding
    switching.up_delay switching.down_delay switching.stages switching.pay_while_starting
"""


def prism_program(model: Model, thresholds: Thresholds) -> str:
    """A CTMC that starts empty. Its reward structures are named like the measures that they give."""
    require_known_keys(model, _KNOWN_KEYS, "The PRISM export")
    nodes, ordered = range(1, model.nodes + 1), "ordered" if model.has_delays else "regime"
    lines = [
        f"// soqn model {json.dumps(model.name)}, thresholds {list(thresholds)}",
        '// Ask for a measure with R{"revenue"}=? [ S ]',
        "ctmc",
        "",
        f"const int N = {model.capacity};",
        f"formula users = {' + '.join(f'm{k}' for k in nodes)};",
        f"formula up = {_any_of([f'{ordered}={r + 1} & users={high}' for r, high in enumerate(thresholds[1::2])])};",
        f"formula down = {_any_of([f'{ordered}={r + 2} & users={low + 1}' for r, low in enumerate(thresholds[::2])])};",
    ]
    for k in nodes:
        lines += [
            f"formula busy{k} = min(m{k}, {_by('regime', model.servers[:, k - 1])});",
            f"formula done{k} = busy{k} * {_by('regime', model.service_rates[:, k - 1])};",
            f"formula quit{k} = (m{k} - busy{k}) * {_number(model.impatience[k - 1])};",
        ]
    lines += [
        "",
        "module network",
        f"  regime : [1..{model.regimes}] init 1;",
        *[f"  ordered : [1..{model.regimes}] init 1;"] * model.has_delays,
        *(f"  ticks{band} : [0..{model.switching.stages}] init 0;" for band in _delayed_bands(model)),
        f"  phase : [1..{model.arrivals.phases}] init 1;",
        *(f"  m{k} : [0..N] init 0;" for k in nodes),
        *_commands(model),
        "endmodule",
    ]
    for name, reward in _rewards(model).items():
        lines += ["", f'rewards "{name}"', f"  true : {reward};", "endrewards"]
    return "\n".join(lines) + "\n"


def _commands(model: Model) -> Iterator[str]:
    """One command for each guard, since a model checker tests every guard in every state."""
    choices = defaultdict(list)
    for guard, rate, update in _moves(model):
        choices[guard].append(f"{rate} : {update}")
    for guard, moves in choices.items():
        yield f"  [] {guard} ->\n      " + "\n    + ".join(moves) + ";"


def _moves(model: Model) -> Iterator[tuple[str, str, str]]:
    arrivals = model.arrivals
    for k, phase, after in np.argwhere(arrivals.marked) + 1:
        update = f"(m{k}'=m{k}+1) & {_order(model, 'up')}" + f" & (phase'={after})" * int(after != phase)
        yield f"phase={phase} & users<N", _number(arrivals.marked[k - 1, phase - 1, after - 1]), update
    for guard, rates in (("", arrivals.hidden), (" & users=N", arrivals.marked.sum(axis=0))):
        for phase, after in np.argwhere(rates > 0) + 1:
            if phase != after:
                yield f"phase={phase}{guard}", _number(rates[phase - 1, after - 1]), f"(phase'={after})"
    for k in range(1, model.nodes + 1):
        always_on = model.serving[:, k - 1].all()
        leaving = f"done{k} * {_number(model.exit_probabilities[k - 1])} + quit{k}"
        guard = f"m{k}>0" if always_on and model.exit_probabilities[k - 1] else f"{leaving} > 0"
        yield guard, leaving, f"(m{k}'=m{k}-1) & {_order(model, 'down')}"
        for onward in np.flatnonzero(model.routing[k - 1]) + 1:
            if onward != k:
                rate = f"done{k} * {_number(model.routing[k - 1, onward - 1])}"
                yield f"m{k}>0" if always_on else f"done{k}>0", rate, f"(m{k}'=m{k}-1) & (m{onward}'=m{onward}+1)"
    countdown = " & ".join(f"(ticks{band}'=max(ticks{band}-1, 0))" for band in _delayed_bands(model))
    for under_way, sign, rate in _clocks(model):
        yield under_way, rate, f"(regime'=regime{sign}{_bands_due(model)}) & {countdown}"


def _delayed_bands(model: Model) -> range:
    """Band b, between the regimes b and b + 1, has a variable that counts the ticks until its order takes effect."""
    return range(1, model.regimes if model.has_delays else 1)


def _bands_due(model: Model) -> str:
    return f"({' + '.join(f'(ticks{band}=1 ? 1 : 0)' for band in _delayed_bands(model))})"


def _clocks(model: Model) -> Iterator[tuple[str, str, str]]:
    """For each direction that has a delay: when a switch is under way, its sign, and the rate of its ticks."""
    switching = model.switching
    for relation, sign, delay in ((">", "+", switching.up_delay), ("<", "-", switching.down_delay)):
        if model.has_delays and delay:
            yield f"ordered{relation}regime", sign, _number(switching.stages / delay)


def _switches_at_once(model: Model, way: str) -> str:
    """When a move that orders a switch "up" or "down" changes the regime in effect with it."""
    if not model.has_delays:
        return way
    delay = model.switching.up_delay if way == "up" else model.switching.down_delay
    return "false" if delay else f"({way} & ordered=regime)"


def _order(model: Model, way: str) -> str:
    """The update for a move that may cross a threshold "up" or "down"."""
    sign, onward, delay = (
        ("+", ">=", model.switching.up_delay) if way == "up" else ("-", "<=", model.switching.down_delay)
    )
    updates = [f"(regime'={_switches_at_once(model, way)} ? regime{sign}1 : regime)"]
    updates += [f"(ordered'={way} ? ordered{sign}1 : ordered)"] * model.has_delays
    for band in _delayed_bands(model):  # crossing a band back calls its switch off
        ticks = f"(ordered{onward}regime ? {model.switching.stages} : 0)" if delay else "0"
        updates.append(f"(ticks{band}'={way} & ordered={band + (way == 'down')} ? {ticks} : ticks{band})")
    return " & ".join(updates)


def _rewards(model: Model) -> dict[str, str]:
    costs, rate = model.costs, _number(model.arrivals.rate)
    arriving = _by("phase", model.arrivals.marked.sum(axis=(0, 2)))
    served = f"({' + '.join(f'done{k + 1} * {_number(p)}' for k, p in enumerate(model.exit_probabilities))})"
    abandoned = f"({' + '.join(f'quit{k + 1}' for k in range(model.nodes))})"
    blocked = f"(users=N ? {arriving} : 0)"
    up, down = (_switches_at_once(model, way) for way in ("up", "down"))
    ticks = "".join(f" + ({under_way} ? {rate} * {_bands_due(model)} : 0)" for under_way, _, rate in _clocks(model))
    switches = f"(({up} ? {arriving} : 0) + ({down} ? {served} + {abandoned} : 0){ticks})"
    paid = [(costs.blocked, blocked), (costs.abandoned, abandoned), (costs.switch, switches), (costs.holding, "users")]
    return {
        "revenue": " - ".join(
            [f"{_number(price)} * {amount}" for price, amount in [(costs.served, served), *paid]]
            + [_by("max(regime, ordered)" if model.pays_for_starting else "regime", costs.regime)]
        ),
        "throughput": served,
        "switch_rate": switches,
        "mean_users": "users",
        "p_blocked": f"{blocked} / {rate}",
        "p_abandoned": f"{abandoned} / {rate}",
        "p_loss": f"({blocked} + {abandoned}) / {rate}",
    }


def _number(value: np.number | float) -> str:
    text = np.format_float_positional(value, trim="0") if isinstance(value, float) else str(value)
    return f"({text})" if text.startswith("-") else text


def _by(variable: str, values: np.ndarray) -> str:
    """An expression that picks values[variable - 1]."""
    text = _number(values[-1])
    if (values != values[-1]).any():
        for place in range(len(values) - 1, 0, -1):
            text = f"({variable}={place} ? {_number(values[place - 1])} : {text})"
    return text


def _any_of(conditions: list[str]) -> str:
    return " | ".join(f"({condition})" for condition in conditions) or "false"
