"""One explicit step, in the stages that `StageScheme` defines."""

from gpupricer.backends.plans import StageScheme
from gpupricer.backends.simd.compiler import inlined, subroutine
from gpupricer.backends.simd.marches.sweeps import PackGrid, end_of_run, operator_row
from gpupricer.backends.simd.pack import Pack, filled, larger, where


@subroutine
def by_stages(grid: PackGrid, step: Pack, damped: Pack, scheme: StageScheme) -> Pack:
    weights, last = scheme.weights, len(grid.values) - 1
    stages, is_running = weights.shape[1] - 1, step > 0
    if stages == 1:
        _euler(grid, step)
        return filled(step, 1.0)
    # A lane that has finished keeps its values: the large weights only add up to 1 to rounding.
    first_weight = where(is_running, where(damped > 0, weights[1, 0], weights[0, 0]), 1.0)
    stage, other, total = grid.values, grid.stage, grid.right
    for index in range(stages):
        weight = where(is_running, where(damped > 0, weights[1, index + 1], weights[0, index + 1]), 0.0)
        is_within_block = index % scheme.block > 0
        factor = 2.0 if is_within_block else 1.0
        start, behind, here = 0, stage[0], stage[0]
        while start <= last:
            lower, main, upper = _scaled_row(grid, start, factor, scheme.alpha * step)
            stop = end_of_run(grid, start)
            for node in range(start, stop):
                ahead = stage[min(node + 1, last)]
                moved = lower * behind + main * here + upper * ahead
                if is_within_block:
                    moved -= other[node]
                gathered = (total[node] if index else first_weight * here) + weight * moved
                if index + 1 < stages:
                    other[node], total[node] = moved, gathered
                else:
                    grid.values[node] = larger(grid.obstacle[node], gathered)
                behind, here = here, ahead
            start = stop
        stage, other = other, stage
    return filled(step, stages)


@inlined
def _euler(grid: PackGrid, step: Pack) -> None:
    """The only consistent scheme of one stage, which needs no sum."""
    values, last = grid.values, len(grid.values) - 1
    start, behind, here = 0, values[0], values[0]
    while start <= last:
        lower, main, upper = _scaled_row(grid, start, 1.0, step)
        stop = end_of_run(grid, start)
        for node in range(start, stop):
            ahead = values[min(node + 1, last)]
            values[node] = larger(grid.obstacle[node], lower * behind + main * here + upper * ahead)
            behind, here = here, ahead
        start = stop


@inlined
def _scaled_row(grid: PackGrid, node: int, factor: float, length: Pack) -> tuple[Pack, Pack, Pack]:
    """A row of factor·(1 + length·L)."""
    lower, main, upper = operator_row(grid, node)
    return factor * length * lower, factor + factor * length * main, factor * length * upper
