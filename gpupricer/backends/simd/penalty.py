"""One θ-step by Newton's method in the limit of an infinite penalty, which pins a node to the obstacle."""

import numpy as np

from gpupricer.backends.simd.compiler import inlined, subroutine
from gpupricer.backends.simd.pack import Flags, Pack, any_lane, filled, where
from gpupricer.backends.simd.sweeps import Grid, operator_row
from gpupricer.plans import SLACK


@subroutine
def penalty(grid: Grid, implicit: Pack, explicit: Pack) -> Pack:
    values, last = grid.values, len(grid.values) - 1
    behind = here = values[0]
    for node in range(last + 1):
        lower, main, upper = operator_row(grid, node)
        ahead = values[min(node + 1, last)]
        grid.right[node] = here + explicit * (lower * behind + main * here + upper * ahead)
        grid.pinned[node] = where(here <= grid.obstacle[node], 1.0, 0.0)
        behind, here = here, ahead
    iterations = filled(implicit, 1.0)
    for _ in range(last + 1):
        _solve_pinned(grid, implicit)
        unsettled = _update_pins(grid, implicit)
        if not any_lane(unsettled):
            return iterations
        iterations += where(unsettled, 1.0, 0.0)
    return where(iterations > last + 1, np.nan, iterations)


@inlined
def _solve_pinned(grid: Grid, implicit: Pack) -> None:
    ratio = value = filled(implicit, 0.0)
    for node in range(len(grid.values)):
        lower, main, upper = operator_row(grid, node)
        is_pinned, below = grid.pinned[node] > 0, implicit * lower
        inverse = 1.0 / (1.0 - implicit * main - below * ratio)
        ratio = grid.ratios[node] = where(is_pinned, 0.0, implicit * upper * inverse)
        value = grid.reduced[node] = where(is_pinned, grid.obstacle[node], (grid.right[node] + below * value) * inverse)
    for node in range(len(grid.values) - 1, -1, -1):
        value = grid.values[node] = grid.reduced[node] + grid.ratios[node] * value


@inlined
def _update_pins(grid: Grid, implicit: Pack) -> Flags:
    values, last = grid.values, len(grid.values) - 1
    unsettled = implicit < 0
    for node in range(last + 1):
        lower, main, upper = operator_row(grid, node)
        here, obstacle, is_pinned = values[node], grid.obstacle[node], grid.pinned[node] > 0
        diagonal, slack = 1.0 - implicit * main, SLACK * (1.0 + abs(obstacle))
        neighbours = implicit * (lower * values[max(node - 1, 0)] + upper * values[min(node + 1, last)])
        is_freed = is_pinned & (diagonal * here - neighbours - grid.right[node] < -slack * diagonal)
        flips = is_freed | (here < obstacle - slack)
        grid.pinned[node] = where(is_pinned ^ flips, 1.0, 0.0)
        unsettled = unsettled | flips
    return unsettled
