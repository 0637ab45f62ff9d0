"""The states of a policy, or of a box of policies, and the links between them.

A strip is one line of the lattice in one regime and phase. A vector over the states holds the
strips end to end, each padded with zeros to whole chunks of WIDTH slots. A link is one move, made
from every state of a strip. The thresholds only decide which strips exist and where a link leads.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Integers
from ..compiled import kernel
from .lattice import NO_LINE, Lattice
from .lines import WIDTH
from .moves import OUTSIDE, Moves

# Where a box leaves a switch open, the move has two links: a MAY_STAY, and right after it a MAY_SWITCH.
STAYS, SWITCHES, MAY_STAY, MAY_SWITCH = range(4)


class Strips(NamedTuple):
    line: Integers
    regime: Integers
    phase: Integers
    start: Integers  # the slot of the first state
    slots: int  # the length of a vector, with empty chunks at both ends so that shifted reads stay inside


class Links(NamedTuple):
    source: Integers  # strips
    target: Integers
    move: Integers
    kind: Integers


class Layout(NamedTuple):
    moves: Moves
    lattice: Lattice
    strips: Strips
    links: Links


def lay_out(moves: Moves, lattice: Lattice, low: Sequence[int], high: Sequence[int]) -> Layout:
    """For all policies with low <= thresholds <= high. Both ends must be policies themselves."""
    capacity = moves.rates.shape[2] - 1
    # Padded, so that entries 2l, 2l+1 are the band below regime l (from 0), and 2l+2, 2l+3 the band above.
    least, most = (np.array([-1, -1, *end, capacity, capacity], dtype=np.int64) for end in (low, high))
    line, regime, phase, start, slots, strip_at = _list_strips(lattice, len(moves.first_of_phase) - 1, least, most)
    strips = Strips(line, regime, phase, start, slots)
    return Layout(moves, lattice, strips, Links(*_list_links(moves, lattice, strips, strip_at, least, most)))


@kernel
def _list_strips(
    lattice: Lattice, phases: int, least: Integers, most: Integers
) -> tuple[Integers, Integers, Integers, Integers, int, Integers]:
    regimes = len(least) // 2 - 1
    strip_at = np.empty((regimes, phases, len(lattice.level)), dtype=np.int32)
    table = np.empty((4, strip_at.size), dtype=np.int32)
    count, slot = 0, WIDTH
    for front in range(len(lattice.first_of_front) - 1):
        for phase in range(phases):
            for line in range(lattice.first_of_front[front], lattice.first_of_front[front + 1]):
                for regime in range(regimes):
                    if least[2 * regime] < lattice.level[line] <= most[2 * regime + 3]:
                        strip_at[regime, phase, line] = count
                        table[0, count], table[1, count], table[2, count], table[3, count] = line, regime, phase, slot
                        count += 1
                        slot += (lattice.length[line] // WIDTH + 1) * WIDTH  # at least one empty slot
    return table[0, :count], table[1, :count], table[2, :count], table[3, :count], slot + 2 * WIDTH, strip_at


@kernel
def _list_links(
    moves: Moves, lattice: Lattice, strips: Strips, strip_at: Integers, least: Integers, most: Integers
) -> tuple[Integers, Integers, Integers, Integers]:
    capacity = most[-1]
    room = 0
    for phase in strips.phase:
        room += 2 * (moves.first_of_phase[phase + 1] - moves.first_of_phase[phase])
    source, target = np.empty(room, dtype=np.int32), np.empty(room, dtype=np.int32)
    move_of, kind = np.empty(room, dtype=np.int32), np.empty(room, dtype=np.int8)
    count = 0
    for strip in range(len(strips.line)):
        line, regime, phase = strips.line[strip], strips.regime[strip], strips.phase[strip]
        level = lattice.level[line]
        for move in range(moves.first_of_phase[phase], moves.first_of_phase[phase + 1]):
            onward = lattice.neighbour[line, lattice.step[move]]
            if onward == NO_LINE or not moves.active[regime, moves.curve[move]]:
                continue
            if moves.only_when_full[move] and level < capacity:
                continue
            after = lattice.level[onward]
            stays, switches = True, False
            if after > level:
                stays, switches = after <= most[2 * regime + 3], after > least[2 * regime + 3]
            elif after < level:
                stays, switches = after > least[2 * regime], after <= most[2 * regime]
            if stays:
                source[count], move_of[count], kind[count] = strip, move, MAY_STAY if switches else STAYS
                target[count] = strip_at[regime, moves.next_phase[move], onward]
                count += 1
            if switches:
                source[count], move_of[count], kind[count] = strip, move, MAY_SWITCH if stays else SWITCHES
                target[count] = strip_at[regime + after - level, moves.next_phase[move], onward]
                count += 1
    return source[:count], target[:count], move_of[:count], kind[:count]


@kernel
def transitions(layout: Layout, switches_only: bool) -> tuple[Integers, Integers, Floats]:
    """A policy's links, state by state: source slot, target slot, and rate in multiples of the unit."""
    moves, lattice, strips, links = layout
    room = 0
    for link in range(len(links.source)):
        if links.kind[link] == SWITCHES or not switches_only:
            room += lattice.length[strips.line[links.source[link]]]
    sources, targets, rates = np.empty(room, dtype=np.int32), np.empty(room, dtype=np.int32), np.empty(room)
    count = 0
    for link in range(len(links.source)):
        if switches_only and links.kind[link] != SWITCHES:
            continue
        strip, move = links.source[link], links.move[link]
        line, origin = strips.line[strip], moves.origin[move]
        for point in range(lattice.length[line]):
            users = 0 if origin == OUTSIDE else lattice.counts[line, origin] + lattice.slope[origin] * point
            rates[count] = moves.rates[strips.regime[strip], moves.curve[move], users]
            if rates[count] > 0:
                sources[count] = strips.start[strip] + point
                targets[count] = strips.start[links.target[link]] + point + lattice.shift[line, lattice.step[move]]
                count += 1
    return sources[:count], targets[:count], rates[:count]


@kernel
def spread(layout: Layout, per_strip: Floats) -> Floats:
    """A vector with each strip's value at all of its states, and 0 in the padding."""
    strips = layout.strips
    vector = np.zeros(strips.slots)
    for strip in range(len(per_strip)):
        for point in range(layout.lattice.length[strips.line[strip]]):
            vector[strips.start[strip] + point] = per_strip[strip]
    return vector
