"""The reward structures, each named like the measure that it gives."""

import numpy as np

from ..model.costs import switch_prices
from ..model.network import Model
from .outside import fates, is_full, orbit_of, room_of
from .switching import bands_due, clocks, delayed_bands, switches_at_once
from .text import by, number, total


def rewards(model: Model) -> dict[str, str]:
    costs, room, orbit, nodes = model.costs, room_of(model), orbit_of(model), range(1, model.nodes + 1)
    arriving = by("phase", model.arrivals.marked.sum(axis=(0, 2))) + " * demand" * model.has_varying_demand
    served = total([f"done{k} * {by('regime', model.exits_by_regime[:, k - 1])}" for k in nodes])
    giving_up = total([f"quit{k}" for k in nodes] + ["quit_room"] * bool(room))
    refused, abandoned = fates(model, arriving, "refusal")[0], fates(model, giving_up, "impatience")[0]
    if orbit:
        refused = total([refused, f"retries * {number(1 - orbit.persistence)}"])
        abandoned = total([abandoned, f"orbit * {number(orbit.impatience)}"])
    blocked = f"({is_full(model)} ? {refused} : 0)"
    rising, falling = total([arriving, "retries"]) if orbit else arriving, f"{served} + {giving_up}"
    up, down = (switches_at_once(model, way) for way in ("up", "down"))
    ticks = "".join(f" + ({under_way} ? {rate} * {bands_due(model)} : 0)" for under_way, _, rate in clocks(model))
    switches = f"(({up} ? {rising} : 0) + ({down} ? {falling} : 0){ticks})"
    outside = {"mean_outside": "outside" if room else "0", "mean_orbit": "orbit" if orbit else "0"}

    is_one_price = costs.switch_up is None and costs.switch_down is None
    paid = [
        f"{number(costs.blocked)} * {blocked}",
        f"{number(costs.abandoned)} * {abandoned}",
        f"{number(costs.switch)} * {switches}" if is_one_price else _switch_costs(model, rising, falling),
        _holding_costs(model),
        by("max(regime, ordered)" if model.pays_for_starting else "regime", costs.regime),
        *[f"{number(costs.outside)} * {total(list(outside.values()))}"] * bool(costs.outside),
        *[f"{number(costs.capacity)} * N"] * bool(costs.capacity),
    ]
    if model.has_varying_demand:  # the shares lost are then ratios, which no reward gives
        losses = {"arrival_rate": arriving, "blocked_rate": blocked, "abandoned_rate": abandoned}
    else:
        lost = {"p_blocked": blocked, "p_abandoned": abandoned, "p_loss": total([blocked, abandoned])}
        losses = {name: f"{rate} / {number(model.arrivals.rate)}" for name, rate in lost.items()}
    return {
        "revenue": " - ".join([f"{by('regime', costs.served)} * {served}", *paid]),
        "throughput": served,
        "switch_rate": switches,
        "mean_users": "users",
        **losses,
        **{name: outside[name] for name, part in zip(outside, (model.waiting_room, model.orbit), strict=True) if part},
    }


def _holding_costs(model: Model) -> str:
    if isinstance(holding := model.costs.holding, np.ndarray):
        return total([f"{number(price)} * m{k}" for k, price in enumerate(holding, start=1)])
    return f"{number(holding)} * users"


def _switch_costs(model: Model, rising: str, falling: str) -> str:
    """By band and direction. `rising` and `falling` are the rates at which the users that thresholds count do so."""
    up, down = switch_prices(model.costs, model.regimes)
    terms = [
        f"({switches_at_once(model, 'up')} ? {by('regime', [*up, 0])} * {rising} : 0)",
        f"({switches_at_once(model, 'down')} ? {by('regime', [0, *down])} * ({falling}) : 0)",
    ]
    for under_way, sign, rate in clocks(model):
        prices = up if sign == "+" else down
        due = total([f"(ticks{band}=1 ? {number(prices[band - 1])} : 0)" for band in delayed_bands(model)])
        terms.append(f"({under_way} ? {rate} * {due} : 0)")
    return total(terms)
