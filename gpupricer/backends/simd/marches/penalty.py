"""One θ-step by Newton's method in the limit of an infinite penalty, which pins a node to the obstacle.

The obstacle is what exercise pays. The penalty method is from Forsyth and Vetzal (2002).
"""

from typing import NamedTuple

import numpy as np

from gpupricer.backends.plans import SLACK, Relaxation
from gpupricer.backends.simd.compiler import inlined, subroutine
from gpupricer.backends.simd.marches.sweeps import SETTLED, PackGrid, end_of_run, has_new_row, operator_row
from gpupricer.backends.simd.pack import Pack, any_lane, filled, from_bits, to_bits, where


class Flips(NamedTuple):
    """Where pins were found wrong."""

    lanes: int  # a bit for each
    first: int
    last: int


@subroutine
def penalty(grid: PackGrid, implicit: Pack, explicit: Pack, _: Relaxation) -> Pack:
    _start_and_eliminate(grid, implicit, explicit)
    flips = _substitute(grid, implicit, 0, len(grid.values) - 1, implicit)
    iterations = filled(implicit, 1.0)
    for _solve in range(len(grid.values)):
        if not flips.lanes:
            break
        iterations += where(from_bits(implicit, flips.lanes), 1.0, 0.0)
        flips = _solve_again(grid, implicit, flips)
    return where(from_bits(implicit, flips.lanes), np.nan, iterations)


@inlined
def solve_pinned(grid: PackGrid, implicit: Pack) -> Flips:
    """Solves, and flips the pins that were wrong."""
    last = len(grid.values) - 1
    _eliminate(grid, implicit, Flips(0, 0, last))
    return _substitute(grid, implicit, 0, last, implicit)


@subroutine
def _solve_again(grid: PackGrid, implicit: Pack, flips: Flips) -> Flips:
    """Only around the flips: the elimination before them still stands, and a pin after them shields the rest."""
    before = grid.values[flips.first]
    return _substitute(grid, implicit, flips.first, _eliminate(grid, implicit, flips), before)


@subroutine
def _start_and_eliminate(grid: PackGrid, implicit: Pack, explicit: Pack) -> None:
    """Makes the right-hand side, pins the nodes that were exercised one step earlier, and eliminates.

    The march is bound by the cache, so these share one pass over the nodes.
    """
    values, last = grid.values, len(grid.values) - 1
    ratio = reduced = ratio_used = inverse = carried = free_ratio = filled(implicit, 0.0)
    start, behind, here = 0, values[0], values[0]
    while start <= last:
        lower, main, upper = operator_row(grid, start)
        from_behind, from_here, from_ahead = explicit * lower, 1.0 + explicit * main, explicit * upper
        stop = end_of_run(grid, start)
        for node in range(start, stop):
            ahead, obstacle = values[min(node + 1, last)], grid.obstacle[node]
            right = grid.right[node] = from_behind * behind + from_here * here + from_ahead * ahead
            is_pinned = here <= obstacle
            grid.pinned[node] = to_bits(is_pinned)
            if node == start or any_lane(~is_pinned & (abs(ratio - ratio_used) > SETTLED)):
                ratio_used, inverse = ratio, 1.0 / (1.0 - implicit * main - implicit * lower * ratio)
                carried, free_ratio = implicit * lower * inverse, implicit * upper * inverse
            ratio = grid.ratios[node] = where(is_pinned, 0.0, free_ratio)
            reduced = values[node] = where(is_pinned, obstacle, right * inverse + carried * reduced)
            behind, here = here, ahead
        start = stop


@subroutine
def _eliminate(grid: PackGrid, implicit: Pack, flips: Flips) -> int:
    """Puts the reduced right-hand side in the place of the values, from the first flip to the node that it returns."""
    start, last = flips.first, len(grid.values) - 1
    ratio = reduced = ratio_used = inverse = carried = free_ratio = filled(implicit, 0.0)
    if start:
        ratio = grid.ratios[start - 1]
        reduced = grid.values[start - 1] - ratio * grid.values[start]
    for node in range(start, last + 1):
        pinned = grid.pinned[node]
        is_pinned = from_bits(implicit, pinned)
        # Along a run of free nodes with alike rows the pivot settles, and the division can be skipped.
        if node == start or has_new_row(grid, node) or any_lane(~is_pinned & (abs(ratio - ratio_used) > SETTLED)):
            lower, main, upper = operator_row(grid, node)
            ratio_used = ratio
            inverse = 1.0 / (1.0 - implicit * main - implicit * lower * ratio)
            carried, free_ratio = implicit * lower * inverse, implicit * upper * inverse
        ratio = grid.ratios[node] = where(is_pinned, 0.0, free_ratio)
        reduced = grid.right[node] * inverse + carried * reduced
        if pinned:
            reduced = where(is_pinned, grid.obstacle[node], reduced)
        grid.values[node] = reduced
        if node > flips.last and pinned & flips.lanes == flips.lanes:
            return node
    return last


@inlined
def _substitute(grid: PackGrid, implicit: Pack, start: int, stop: int, before: Pack) -> Flips:
    """Back from `stop`, checking each pin on the way. `before` is the last solution at `start`, unless that is 0."""
    values, last = grid.values, len(grid.values) - 1
    lower = main = upper = filled(implicit, 0.0)
    ahead = values[min(stop + 1, last)]
    here = values[stop] + grid.ratios[stop] * ahead
    flips = Flips(0, last, 0)
    for node in range(stop, -1, -1):
        passed_on = here
        if start and node <= start:  # these nodes still hold the last solution, so only the change is passed on
            passed_on = here - (before if node == start else values[node])
        if node >= stop - 1 or has_new_row(grid, node):
            lower, main, upper = operator_row(grid, node)
            lower, main, upper = implicit * lower, 1.0 - implicit * main, implicit * upper
        behind = values[max(node - 1, 0)] + grid.ratios[max(node - 1, 0)] * passed_on
        values[node], obstacle, pinned = here, grid.obstacle[node], grid.pinned[node]
        if any_lane(here <= obstacle):
            slack = SLACK + SLACK * abs(obstacle)
            is_freed = main * (here + slack) - lower * behind - upper * ahead < grid.right[node]
            wrong = to_bits(here < obstacle - slack) | (pinned & to_bits(is_freed))
            if wrong:
                grid.pinned[node] = pinned ^ wrong
                flips = Flips(flips.lanes | wrong, node, max(flips.last, node))
        # The change has died out. This node had to be checked all the same, because its neighbour has moved.
        if node < start and not any_lane(abs(passed_on) > SETTLED * (1.0 + abs(here))):
            break
        ahead, here = here, behind
    return flips
