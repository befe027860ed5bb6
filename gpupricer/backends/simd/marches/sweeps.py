"""One θ-step by Thomas's two sweeps of a tridiagonal matrix, where θ is the share of the step that is implicit.

Early exercise is imposed within the second sweep, after Brennan and Schwartz (1977), or else by projection after it.
"""

from typing import NamedTuple

from gpupricer.arrays import Ints
from gpupricer.backends.plans import Relaxation
from gpupricer.backends.simd.compiler import inlined, subroutine
from gpupricer.backends.simd.pack import Pack, PackRows, any_lane, filled, larger

# Elimination ratios that differ by less than this have reached their fixed point.
SETTLED = 4e-16


class PackGrid(NamedTuple):
    """One pack's grid, copied to consecutive memory."""

    values: PackRows
    obstacle: PackRows
    lower: PackRows
    main: PackRows
    upper: PackRows
    ratios: PackRows  # this and the rest are scratch space
    right: PackRows
    stage: PackRows
    pinned: Ints  # a bit for each lane


@inlined
def operator_row(grid: PackGrid, node: int) -> tuple[Pack, Pack, Pack]:
    last = len(grid.values) - 1
    row = node if len(grid.main) > last else min(node, 1) + (node == last)
    return grid.lower[row], grid.main[row], grid.upper[row]


@inlined
def has_new_row(grid: PackGrid, node: int) -> bool:
    """Whether the operator's row can differ from that of the node before."""
    last = len(grid.values) - 1
    return node <= 1 or node == last or len(grid.main) > last


@inlined
def end_of_run(grid: PackGrid, node: int) -> int:
    """The first later node whose row can differ from this one's."""
    return node + 1 if has_new_row(grid, node + 1) or node + 1 == len(grid.values) else len(grid.values) - 1


@inlined
def eliminate(grid: PackGrid, implicit: Pack, explicit: Pack) -> int:
    """Reduces (1 - implicit·L)V' = (1 + explicit·L)V to V'[j] = values[j] + ratios[j]·V'[j + 1].

    Where the inner rows of L are alike, the ratios converge within a few dozen nodes, and from there on the sweep
    needs no division and touches one array. Returns the node at which they settled; later ones are not stored.
    """
    values, last = grid.values, len(grid.values) - 1
    is_uniform = len(grid.main) <= last
    settled = last
    node = 0
    behind = reduced = inverse = above = ratio = filled(implicit, 0.0)
    here = values[0]
    while node <= last:
        lower, main, upper = operator_row(grid, node)
        below = implicit * lower
        inverse = 1.0 / (1.0 - implicit * main - below * above * inverse)
        above, previous_ratio = implicit * upper, ratio
        ratio = grid.ratios[node] = above * inverse
        scale, carried = explicit * inverse, below * inverse
        from_behind = scale * lower
        from_here = inverse + scale * main
        from_ahead = scale * upper
        stop = node + 1
        if is_uniform and 1 < node < last and not any_lane(abs(ratio - previous_ratio) > SETTLED):
            settled, stop = node, last
        while node < stop:
            ahead = values[min(node + 1, last)]
            reduced = from_behind * behind + from_here * here + from_ahead * ahead + carried * reduced
            values[node] = reduced
            behind, here, node = here, ahead, node + 1
    return settled


@subroutine
def brennan_schwartz(grid: PackGrid, implicit: Pack, explicit: Pack, _: Relaxation) -> Pack:
    values = grid.values
    obstacle = grid.obstacle
    last = len(grid.values) - 1
    settled = eliminate(grid, implicit, explicit)
    value = values[last] = larger(obstacle[last], values[last])
    ratio = grid.ratios[settled]
    for node in range(last - 1, -1, -1):
        if node < settled:
            ratio = grid.ratios[node]
        value = values[node] = larger(obstacle[node], values[node] + ratio * value)
    return filled(implicit, 1.0)


@subroutine
def projection(grid: PackGrid, implicit: Pack, explicit: Pack, _: Relaxation) -> Pack:
    values = grid.values
    settled = eliminate(grid, implicit, explicit)
    value = filled(implicit, 0.0)
    for node in range(len(values) - 1, -1, -1):
        value = values[node] + grid.ratios[min(node, settled)] * value
        values[node] = larger(grid.obstacle[node], value)
    return filled(implicit, 1.0)
