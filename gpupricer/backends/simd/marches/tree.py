"""The march of a tree plan, one pack of contracts at a time."""

import math

import numpy as np

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.backends.plans import NEVER, TINY, Legs, TreePlan
from gpupricer.backends.simd.compiler import inlined, kernel, subroutine
from gpupricer.backends.simd.layout import padded, scratch, vector_width
from gpupricer.backends.simd.marches.dates import DIVIDEND_ROWS, drop_dividend
from gpupricer.backends.simd.pack import Lanes, Pack, PackRows, any_lane, columns, larger, where
from gpupricer.model.payoffs import ABOVE, BELOW, BETWEEN

# Rows of the table of terms. Cash and shares have a row for each piece of the payoff.
_LOWEST, _DOWN, _SPACING, _DOWN_WEIGHT, _UP_WEIGHT, _IS_AMERICAN, _STRIKE, _UPPER_STRIKE, _CASH = range(9)
_SHARES = _CASH + 3
# Rows of the state of a pack.
_LEG, _LEG_END, _LEVEL_LOWEST = range(3)


def march_tree(plan: TreePlan, cancelled: Mask) -> Floats:
    count, steps = len(plan.legs), len(plan.first) - 1
    lanes = (0,) * (2 * vector_width())  # any wider, and a level's constants no longer fit the registers
    lowest = plan.spot * np.exp(steps * plan.log_down + plan.first[-1] * plan.log_spacing)
    moves = [lowest, np.exp(plan.log_down), np.exp(plan.log_spacing), plan.down_weight, plan.up_weight]
    terms = padded(np.vstack([*moves, plan.is_american, *plan.payoff]), lanes)
    # The nodes of all levels share one array, with a spare node at each end.
    first, last = plan.first - plan.first[0] + 1, plan.last - plan.first[0] + 1
    work, state = scratch((int(last[-1]) + 2,), lanes), scratch((3,), lanes)
    today = np.empty((last[0], terms.shape[1]))
    line = np.empty((1 + DIVIDEND_ROWS, len(work)))
    legs = padded(plan.legs, lanes, axis=0)
    _march(lanes, first, last, terms, plan.is_vanilla, legs, today, work, state, line, cancelled)
    return today[:, :count]


@kernel
def _march(
    lanes: Lanes,
    first: Ints,
    last: Ints,
    table: Floats,
    is_vanilla: bool,
    legs: Legs,
    today: Floats,
    work: Floats,
    states: Floats,
    line: Floats,
    cancelled: Mask,
) -> None:
    steps = len(first) - 1
    values = columns(work, 0, lanes)
    state = columns(states, 0, lanes)
    for column in range(0, len(legs), len(lanes)):
        terms = columns(table, column, lanes)
        spot = terms[_LOWEST]
        for node in range(first[steps], last[steps] + 1):
            values[node] = larger(TINY, _payoff(spot, terms))
            spot *= terms[_SPACING]
        lowest = terms[_LOWEST]
        undo_down = 1.0 / terms[_DOWN]
        undo_spacing = 1.0 / terms[_SPACING]
        state[_LEG], state[_LEG_END] = 0.0, 0.0
        for level in range(steps, -1, -1):
            if cancelled[0]:
                return
            if level < steps:
                low, high = first[level + 1], last[level + 1]
                values[low - 1] = values[low] + (values[low] - values[low + 1]) * undo_spacing
                values[high + 1] = values[high] + (values[high] - values[high - 1]) * terms[_SPACING]
                lowest *= undo_down if first[level] == first[level + 1] else undo_down * undo_spacing
                _step_back(values, first[level], last[level], lowest, terms, is_vanilla)
            if any_lane(state[_LEG_END] <= steps - level):
                state[_LEVEL_LOWEST] = lowest
                nodes = work[first[level] : last[level] + 1]
                _turn_legs(steps - level, column, legs, table, is_vanilla, nodes, states, line)
        for node in range(len(today)):
            columns(today, column, lanes)[node] = values[first[0] + node]


@inlined
def _payoff(spot: Pack, terms: PackRows) -> Pack:
    paid = terms[_CASH + BETWEEN] + terms[_SHARES + BETWEEN] * spot
    paid = where(spot < terms[_STRIKE], terms[_CASH + BELOW] + terms[_SHARES + BELOW] * spot, paid)
    return where(spot > terms[_UPPER_STRIKE], terms[_CASH + ABOVE] + terms[_SHARES + ABOVE] * spot, paid)


@inlined
def _step_back(values: PackRows, first: int, last: int, lowest: Pack, terms: PackRows, is_vanilla: bool) -> None:
    down_weight, up_weight, spacing = terms[_DOWN_WEIGHT], terms[_UP_WEIGHT], terms[_SPACING]
    is_american = terms[_IS_AMERICAN] > 0
    down = values[first]
    if is_vanilla:
        cash = where(is_american, terms[_CASH + BETWEEN], NEVER)
        stock = terms[_SHARES + BETWEEN] * lowest
        for node in range(first, last + 1):
            up = values[node + 1]
            values[node] = larger(cash + stock, down_weight * down + up_weight * up)
            down, stock = up, stock * spacing
        return
    spot = lowest
    for node in range(first, last + 1):
        up = values[node + 1]
        values[node] = larger(where(is_american, _payoff(spot, terms), NEVER), down_weight * down + up_weight * up)
        down, spot = up, spot * spacing


@subroutine
def _turn_legs(
    steps_taken: int,
    column: int,
    legs: Legs,
    table: Floats,
    is_vanilla: bool,
    level: Floats,
    states: Floats,
    line: Floats,
) -> None:
    """Applies the dates that are due at this level, and notes when each lane's next one is."""
    for lane in range(states.shape[1]):
        index = int(states[_LEG, lane])
        terms = table[:, column + lane]
        values, spots = level[:, lane], line[0, : len(level)]
        while index < legs.shape[1] and legs[column + lane, index]["end"] <= steps_taken:
            leg = legs[column + lane, index]
            index += 1
            if leg["dividend"] == 0 and leg["exercisable"] == 0:
                continue
            spots[0] = states[_LEVEL_LOWEST, lane]
            for node in range(1, len(spots)):
                spots[node] = spots[node - 1] * terms[_SPACING]
            if leg["dividend"] > 0:
                drop_dividend(values, spots, leg["dividend"], line[1:])
            for node in range(len(spots) if leg["exercisable"] > 0 else 0):
                piece = BELOW if spots[node] < terms[_STRIKE] else BETWEEN + (spots[node] > terms[_UPPER_STRIKE])
                piece = BETWEEN if is_vanilla else piece
                values[node] = max(values[node], terms[_CASH + piece] + terms[_SHARES + piece] * spots[node])
        states[_LEG, lane] = index
        states[_LEG_END, lane] = legs[column + lane, index]["end"] if index < legs.shape[1] else math.inf
