"""One θ-step by Newton's method in the limit of an infinite penalty, which pins a node to the obstacle."""

import numpy as np

from gpupricer.backends.simd.compiler import inlined, subroutine
from gpupricer.backends.simd.pack import Flags, Pack, any_lane, filled, from_bits, to_bits, where
from gpupricer.backends.simd.sweeps import SETTLED, Grid, end_of_run, has_new_row, operator_row
from gpupricer.plans import SLACK, Relaxation


@subroutine
def penalty(grid: Grid, implicit: Pack, explicit: Pack, _: Relaxation) -> Pack:
    start_step(grid, explicit)
    iterations, first_flip = filled(implicit, 1.0), 0
    for _solve in range(len(grid.values)):
        unsettled, first_flip = solve_pinned(grid, implicit, first_flip)
        if not any_lane(unsettled):
            return iterations
        iterations += where(unsettled, 1.0, 0.0)
    return where(iterations > len(grid.values), np.nan, iterations)


@subroutine
def start_step(grid: Grid, explicit: Pack) -> None:
    """Makes the right-hand side, and pins the nodes that were exercised one step earlier."""
    values, last = grid.values, len(grid.values) - 1
    start, behind, here = 0, values[0], values[0]
    while start <= last:
        lower, main, upper = operator_row(grid, start)
        lower = explicit * lower
        main = 1.0 + explicit * main
        upper = explicit * upper
        stop = end_of_run(grid, start)
        for node in range(start, stop):
            ahead = values[min(node + 1, last)]
            grid.right[node] = lower * behind + main * here + upper * ahead
            grid.pinned[node] = to_bits(here <= grid.obstacle[node])
            behind, here = here, ahead
        start = stop


@inlined
def solve_pinned(grid: Grid, implicit: Pack, start: int) -> tuple[Flags, int]:
    """Solves, and flips the pins that were wrong. Returns the lanes that had any, and the first such node.

    No pin before `start` has changed since the last call, so the elimination up to there still stands.
    """
    values, last = grid.values, len(grid.values) - 1
    before = values[start]
    _eliminate(grid, implicit, start)
    lower = main = upper = ahead = filled(implicit, 0.0)
    here, unsettled, first_flip = values[last], 0, last
    for node in range(last, -1, -1):
        passed_on = here
        if start and node <= start:  # these nodes still hold the last solution, so only the change is passed on
            passed_on = here - (before if node == start else values[node])
        if node == last - 1 or has_new_row(grid, node):
            lower, main, upper = operator_row(grid, node)
            lower = implicit * lower
            main = 1.0 - implicit * main
            upper = implicit * upper
        behind = values[max(node - 1, 0)] + grid.ratios[max(node - 1, 0)] * passed_on
        values[node], obstacle, pinned = here, grid.obstacle[node], grid.pinned[node]
        if any_lane(here <= obstacle):
            slack = SLACK + SLACK * abs(obstacle)
            is_freed = main * (here + slack) - lower * behind - upper * ahead < grid.right[node]
            flips = to_bits(here < obstacle - slack) | (pinned & to_bits(is_freed))
            if flips:
                grid.pinned[node] = pinned ^ flips
                unsettled = unsettled | flips
                first_flip = node
        # The change has died out. This node had to be checked all the same, because its neighbour has moved.
        if node < start and not any_lane(abs(passed_on) > SETTLED * (1.0 + abs(here))):
            break
        ahead, here = here, behind
    return from_bits(implicit, unsettled), first_flip


@subroutine
def _eliminate(grid: Grid, implicit: Pack, start: int) -> None:
    """From `start` on, leaves the reduced right-hand side in the place of the values."""
    ratio = reduced = ratio_used = inverse = carried = free_ratio = filled(implicit, 0.0)
    if start:
        ratio = grid.ratios[start - 1]
        reduced = grid.values[start - 1] - ratio * grid.values[start]
    for node in range(start, len(grid.values)):
        is_pinned = from_bits(implicit, grid.pinned[node])
        # Along a run of free nodes with alike rows the pivot settles, and the division can be skipped.
        if node == start or has_new_row(grid, node) or any_lane(~is_pinned & (abs(ratio - ratio_used) > SETTLED)):
            lower, main, upper = operator_row(grid, node)
            ratio_used = ratio
            inverse = 1.0 / (1.0 - implicit * main - implicit * lower * ratio)
            carried, free_ratio = implicit * lower * inverse, implicit * upper * inverse
        ratio = grid.ratios[node] = where(is_pinned, 0.0, free_ratio)
        reduced = grid.right[node] * inverse + carried * reduced
        if grid.pinned[node]:
            reduced = where(is_pinned, grid.obstacle[node], reduced)
        grid.values[node] = reduced
