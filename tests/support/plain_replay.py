"""A pool of replicas in plain Python, one replica and one request at a time. It shares no code with the simulator."""

import heapq
import math
from collections import deque

import numpy as np


def advice_of(rules, wanted, in_flight):
    if "target" in rules:
        if abs(in_flight / (rules["target"] * wanted) - 1) <= 0.1 + 1e-12:
            return wanted
        return min(max(math.ceil(in_flight / rules["target"] - 1e-12), rules["replicas"][0]), rules["replicas"][1])
    counts, thresholds = rules["replicas"], rules.get("thresholds", [])
    regime = counts.index(wanted)
    while regime < len(counts) - 1 and in_flight > thresholds[2 * regime + 1]:
        regime += 1
    while regime > 0 and in_flight <= thresholds[2 * regime - 2]:
        regime -= 1
    return counts[regime]


def plain_replay(times, durations, rules, slots, capacity, startup, check_every):
    """`rules` is a candidate of a plan's JSON. Returns the mean bill, the waits, and the share refused."""
    wanted = ready = rules["initial"]
    window = max(math.ceil(rules["hold_down"] / check_every), 1)
    advices, starting, queue, ends, waits = deque([wanted] * window, window), deque(), deque(), [], []
    now, bill, refused, arrived, checks = 0.0, 0.0, 0, 0, 0
    while arrived < len(times) or queue:
        moment, kind = min(
            (starting[0] if starting else math.inf, 0),
            (ends[0] if ends else math.inf, 1),
            ((checks + 1) * check_every, 2),
            (times[arrived] if arrived < len(times) else math.inf, 3),
        )
        if arrived < len(times):
            bill += (moment - now) * max(wanted, math.ceil(len(ends) / slots))
        now = moment
        if kind == 0:
            starting.popleft()
            ready += 1
        elif kind == 1:
            heapq.heappop(ends)
        elif kind == 2:
            checks += 1
            advices.append(advice := advice_of(rules, wanted, len(ends) + len(queue)))
            highest = max(2 * wanted, wanted + 4) if "target" in rules else math.inf
            wanted = min(advice, highest) if advice > wanted else min(wanted, max(advices))
            while ready + len(starting) < wanted:
                starting.append(now + startup)
            while starting and ready + len(starting) > wanted:
                starting.pop()
            ready = min(ready, wanted)
        else:
            if len(ends) + len(queue) < capacity:
                queue.append(arrived)
            else:
                refused += 1
            arrived += 1
        while queue and len(ends) < ready * slots:
            request = queue.popleft()
            waits.append(now - times[request])
            heapq.heappush(ends, now + durations[request])
    return bill / times[-1], np.array(waits), refused / len(times)


def daily_requests(seed, requests, mean_duration, days=3):
    """Poisson arrivals whose rate swings fivefold over each day, with lognormal durations."""
    random, seconds = np.random.default_rng(seed), days * 86_400
    times = np.sort(random.uniform(0, seconds, random.poisson(requests * 5 / 3)))
    times = times[random.random(len(times)) * 5 < 3 + 2 * np.sin(2 * np.pi * times / 86_400)]
    return times - times[0], mean_duration * random.lognormal(-0.32, 0.8, len(times))
