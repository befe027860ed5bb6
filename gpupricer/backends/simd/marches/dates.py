"""Dividends and exercise dates. Lanes meet them at different steps, so they are applied to one lane at a time."""

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.backends.plans import NEVER
from gpupricer.backends.simd.compiler import inlined, subroutine

DIVIDEND_ROWS = 5  # of the scratch space that `drop_dividend` needs


@subroutine
def drop_dividend(values: Floats, spots: Floats, dividend: float, space: Floats) -> None:
    """Replaces V(S) by V(max(S - dividend, 0)): by a limited cubic, or below the nodes by a line."""
    nodes = len(values)
    x, after, first, second, third = space[0], space[1], space[2], space[3], space[4]
    for node in range(nodes):
        x[node], after[node] = spots[node], values[node]
    _divide_differences(after, x, x[1:], first, nodes - 1)
    _divide_differences(first, x, x[2:], second, nodes - 2)
    _divide_differences(second, x, x[3:], third, nodes - 3)
    direction = 1.0 if x[1] > x[0] else -1.0
    lowest = min(x[0], x[nodes - 1])
    # Indices are unsigned, which spares a test for a negative one at each use.
    cell, last_cell, one = np.uintp(0), np.uintp(nodes - 2), np.uintp(1)
    for node in range(nodes):
        target = max(x[node] - dividend, 0.0)
        while cell < last_cell and (target - x[cell + one]) * direction >= 0:
            cell += one
        if target < lowest:
            values[node] = after[cell] + first[cell] * (target - x[cell])
            continue
        k = min(max(cell, one) - one, last_cell - one - one)
        bend = second[k] + (target - x[k + one + one]) * third[k]
        cubic = after[k] + (target - x[k]) * (first[k] + (target - x[k + one]) * bend)
        here, ahead = after[cell], after[cell + one]
        values[node] = max(min(cubic, max(here, ahead)), min(here, ahead))


@inlined
def _divide_differences(values: Floats, starts: Floats, ends: Floats, quotients: Floats, count: int) -> None:
    """One order of Newton's divided differences, in a loop that the compiler can vectorise."""
    for k in range(count):
        quotients[k] = (values[k + 1] - values[k]) / (ends[k] - starts[k])


@subroutine
def offer_exercise(values: Floats, obstacle: Floats, coverage: Floats) -> None:
    """Adds max(obstacle - values, 0), averaged over the cell in which it has its kink."""
    nodes = len(values)
    behind = gain = obstacle[0] - values[0]
    for node in range(nodes):
        ahead = obstacle[node + 1] - values[node + 1] if node + 1 < nodes else gain
        averaged = max(gain, 0.0)
        slope = min(abs(ahead - gain), abs(gain - behind))
        overlap = slope / 2 - abs(gain)
        if overlap > 0 and (ahead - gain) * (gain - behind) > 0 and min(ahead, behind) > NEVER / 2:
            averaged += overlap * overlap / (2 * slope)
        values[node] += averaged * coverage[node] if len(coverage) else averaged
        behind, gain = gain, ahead
