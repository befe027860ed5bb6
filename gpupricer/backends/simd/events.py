"""Dividends and exercise dates. Lanes meet them at different steps, so they are applied to one lane at a time."""

from gpupricer.backends.simd.compiler import subroutine
from gpupricer.contracts import Floats
from gpupricer.plans import NEVER


@subroutine
def drop_dividend(values: Floats, spots: Floats, dividend: float, after: Floats) -> None:
    """Replaces V(S) by V(max(S - dividend, 0)): by a limited cubic, or below the nodes by a line."""
    nodes = len(values)
    for node in range(nodes):
        after[node] = values[node]
    direction = 1.0 if spots[1] > spots[0] else -1.0
    lowest, cell = min(spots[0], spots[nodes - 1]), 0
    for node in range(nodes):
        target = max(spots[node] - dividend, 0.0)
        while cell < nodes - 2 and (target - spots[cell + 1]) * direction >= 0:
            cell += 1
        if target < lowest:
            slope = (after[cell + 1] - after[cell]) / (spots[cell + 1] - spots[cell])
            values[node] = after[cell] + slope * (target - spots[cell])
            continue
        k = min(max(cell - 1, 0), nodes - 4)
        x0, x1, x2, x3 = spots[k], spots[k + 1], spots[k + 2], spots[k + 3]
        # Newton's divided differences
        first0 = (after[k + 1] - after[k]) / (x1 - x0)
        first1 = (after[k + 2] - after[k + 1]) / (x2 - x1)
        first2 = (after[k + 3] - after[k + 2]) / (x3 - x2)
        second0, second1 = (first1 - first0) / (x2 - x0), (first2 - first1) / (x3 - x1)
        third = (second1 - second0) / (x3 - x0)
        cubic = after[k] + (target - x0) * (first0 + (target - x1) * (second0 + (target - x2) * third))
        values[node] = max(min(cubic, max(after[cell], after[cell + 1])), min(after[cell], after[cell + 1]))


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
