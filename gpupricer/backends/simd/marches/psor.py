"""One θ-step by the projected over-relaxation of Cryer (1971), alone or as the guess for a direct solve."""

import numpy as np

from gpupricer.backends.plans import GUESSING_SWEEPS, Relaxation, relaxation_factor
from gpupricer.backends.simd.compiler import inlined, subroutine
from gpupricer.backends.simd.marches.penalty import solve_pinned
from gpupricer.backends.simd.marches.sweeps import PackGrid, end_of_run, operator_row
from gpupricer.backends.simd.pack import Pack, any_lane, filled, from_bits, larger, to_bits, where

inlined(relaxation_factor)


@subroutine
def psor(grid: PackGrid, implicit: Pack, explicit: Pack, relaxation: Relaxation) -> Pack:
    omega = _prepare(grid, implicit, explicit, relaxation)
    iterations = filled(implicit, 1.0)
    unsettled = iterations > 0
    for _ in range(relaxation.max_iterations):
        # A contract that has converged stands still, so that its result does not depend on its neighbours.
        unsettled = unsettled & (_sweep(grid, implicit, where(unsettled, omega, 0.0), relaxation.tolerance) > 0)
        if not any_lane(unsettled):
            break
        iterations += where(unsettled, 1.0, 0.0)
    return where(unsettled, np.nan, iterations)


@subroutine
def reduced_psor(grid: PackGrid, implicit: Pack, explicit: Pack, relaxation: Relaxation) -> Pack:
    omega = _prepare(grid, implicit, explicit, relaxation)
    iterations = filled(implicit, 1.0)
    unsettled = iterations > 0
    for _ in range(relaxation.max_iterations):
        for _guess in range(GUESSING_SWEEPS):
            _sweep(grid, implicit, omega, 0.0)
        for node in range(len(grid.values)):
            grid.pinned[node] = to_bits(grid.values[node] <= grid.obstacle[node])
        unsettled = from_bits(implicit, solve_pinned(grid, implicit).lanes)
        if not any_lane(unsettled):
            break
        iterations += where(unsettled, 1.0, 0.0)
    return where(unsettled, np.nan, iterations)


@inlined
def _prepare(grid: PackGrid, implicit: Pack, explicit: Pack, relaxation: Relaxation) -> Pack:
    """Makes the right-hand side, and returns ω."""
    _explicit_part(grid, explicit)
    coupling = grid.lower[1] + grid.upper[1]
    for row in range(2, len(grid.main) - 1):
        coupling = larger(coupling, grid.lower[row] + grid.upper[row])
    return relaxation_factor(implicit * coupling, relaxation.omega)


@subroutine
def _sweep(grid: PackGrid, implicit: Pack, omega: Pack, tolerance: float) -> Pack:
    """Relaxes the even nodes and then the odd ones. The result is positive where a change exceeded the tolerance."""
    values, last = grid.values, len(grid.values) - 1
    excess = lower = main = upper = gain = filled(implicit, 0.0)
    for colour in range(2):
        for node in range(colour, last + 1, 2):
            if node <= 2 or node == last or len(grid.main) > last:
                lower, main, upper = operator_row(grid, node)
                lower = implicit * lower
                main = 1.0 - implicit * main
                upper = implicit * upper
                gain = omega / main
            here = values[node]
            residual = (
                grid.right[node] - main * here + lower * values[max(node - 1, 0)] + upper * values[min(node + 1, last)]
            )
            relaxed = values[node] = larger(grid.obstacle[node], here + gain * residual)
            excess = larger(abs(relaxed - here) - tolerance * (1.0 + abs(here)), excess)
    return excess


@subroutine
def _explicit_part(grid: PackGrid, explicit: Pack) -> None:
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
            behind, here = here, ahead
        start = stop
