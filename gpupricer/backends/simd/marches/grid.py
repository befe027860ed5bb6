"""The march of a grid plan, one pack of contracts at a time."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.backends.plans import NEVER, GridPlan, Legs, Marched, StageScheme
from gpupricer.backends.simd.compiler import inlined, kernel, subroutine
from gpupricer.backends.simd.layout import lanes_for, padded, scratch
from gpupricer.backends.simd.marches.dates import DIVIDEND_ROWS, drop_dividend, offer_exercise
from gpupricer.backends.simd.marches.penalty import penalty
from gpupricer.backends.simd.marches.psor import psor, reduced_psor
from gpupricer.backends.simd.marches.stages import by_stages
from gpupricer.backends.simd.marches.sweeps import PackGrid, brennan_schwartz, projection
from gpupricer.backends.simd.pack import Lanes, Pack, PackRows, any_lane, columns, filled, larger, where

_SOLVERS: dict[str, Callable[..., Pack]] = {
    "brennan-schwartz": brennan_schwartz,
    "projection": projection,
    "penalty": penalty,
    "psor": psor,
    "reduced-psor": reduced_psor,
}
# Rows of the clock, which says where each lane is in its own schedule.
_LEG, _LEG_END, _STEP, _GROWTH, _DAMPED = range(5)


def march_grid(plan: GridPlan, cancelled: Mask) -> Marched:
    nodes, count = plan.values.shape
    lanes, scheme = lanes_for(count, nodes), plan.scheme
    arrays = (plan.values, plan.spots, plan.obstacle, plan.coverage, plan.operator, plan.is_american[None] * 1.0)
    values, *inputs = (padded(array, lanes) for array in arrays)
    legs = padded(plan.legs, lanes, axis=0)
    iterations = np.empty((1, values.shape[1]))
    work = scratch((len(PackGrid._fields) - 1, nodes), lanes)
    pinned = np.empty(nodes, dtype=np.int64)
    clock = scratch((_DAMPED + 1,), lanes)
    line = np.empty((DIVIDEND_ROWS, nodes))
    march = _march_by(None if isinstance(scheme, StageScheme) else scheme.solver, len(lanes))
    settings = scheme if isinstance(scheme, StageScheme) else (np.array(scheme.stages), scheme.relaxation)
    march(lanes, values, *inputs, legs, settings, iterations, work, pinned, clock, line, cancelled)
    return Marched(values[:, :count], iterations[0, :count])


@cache
def _march_by(solver: str | None, width: int) -> Callable[..., None]:
    """A kernel for each solver and one for explicit stages, so that only those in use are compiled.

    Each width has its own too: processes that cache two signatures under one name can overwrite each other's code.
    """
    solve: Callable[..., Pack] = by_stages if solver is None else _SOLVERS[solver]
    is_explicit = solver is None

    def march(
        lanes: Lanes,
        values: Floats,
        spots: Floats,
        obstacle: Floats,
        coverage: Floats,
        operator: Floats,
        is_american: Floats,
        legs: Legs,
        scheme: Any,
        iterations: Floats,
        work: Floats,
        pinned: Ints,
        clock: Floats,
        line: Floats,
        cancelled: Mask,
    ) -> None:
        for first in range(0, len(legs), len(lanes)):
            grid = _load(lanes, first, values, obstacle, operator, is_american, work, pinned)
            time = columns(clock, 0, lanes)
            time[_LEG], time[_LEG_END] = -1.0, 0.0
            steps_taken, count = 0, filled(time, 0.0)
            while not cancelled[0]:
                if any_lane(time[_LEG_END] <= steps_taken):
                    _turn_legs(steps_taken, first, legs, spots, obstacle, coverage, work, clock, line)
                    if not any_lane(time[_LEG_END] < np.inf):
                        break
                step = time[_STEP]
                if is_explicit:  # a constant, so only one branch is compiled
                    count += where(step > 0, solve(grid, step, time[_DAMPED], scheme), 0.0)
                else:
                    stages, relaxation = scheme
                    for stage in range(len(stages)):
                        length = stages[stage, 0] * step
                        implicit = length * larger(time[_DAMPED], stages[stage, 1])
                        count += where(step > 0, solve(grid, implicit, length - implicit, relaxation), 0.0)
                time[_STEP] = step + time[_GROWTH]
                steps_taken += 1
            _copy(grid.values, columns(values, first, lanes))
            columns(iterations, first, lanes)[0] = count

    return kernel(march, width)


@inlined
def _copy(source: PackRows, target: PackRows) -> PackRows:
    for row in range(len(source)):
        target[row] = source[row]
    return target


@inlined
def _load(
    lanes: Lanes,
    first: int,
    values: Floats,
    obstacle: Floats,
    operator: Floats,
    is_american: Floats,
    work: Floats,
    pinned: Ints,
) -> PackGrid:
    rows = operator.shape[1]
    paid, floor = columns(obstacle, first, lanes), columns(work[1], 0, lanes)
    for node in range(len(paid)):
        floor[node] = where(columns(is_american, first, lanes)[0] > 0, paid[node], NEVER)
    return PackGrid(
        _copy(columns(values, first, lanes), columns(work[0], 0, lanes)),
        floor,
        _copy(columns(operator[0], first, lanes), columns(work[2][:rows], 0, lanes)),
        _copy(columns(operator[1], first, lanes), columns(work[3][:rows], 0, lanes)),
        _copy(columns(operator[2], first, lanes), columns(work[4][:rows], 0, lanes)),
        columns(work[5], 0, lanes),
        columns(work[6], 0, lanes),
        columns(work[7], 0, lanes),
        pinned,
    )


@subroutine
def _turn_legs(
    steps_taken: int,
    first: int,
    legs: Legs,
    spots: Floats,
    obstacle: Floats,
    coverage: Floats,
    work: Floats,
    clock: Floats,
    line: Floats,
) -> None:
    """Applies the dates of the lanes whose leg is over, and starts their next. After its last, a lane stands still."""
    for lane in range(clock.shape[1]):
        contract, values = first + lane, work[0, :, lane]
        while clock[_LEG_END, lane] <= steps_taken:
            index = int(clock[_LEG, lane])
            if index >= 0 and legs[contract, index]["dividend"] > 0:
                drop_dividend(values, spots[:, contract], legs[contract, index]["dividend"], line)
            if index >= 0 and legs[contract, index]["exercisable"] > 0:
                offer_exercise(values, obstacle[:, contract], coverage[:, contract])
            clock[_LEG, lane] = index + 1
            if index + 1 == legs.shape[1]:
                clock[_LEG_END, lane], clock[_STEP, lane], clock[_GROWTH, lane] = np.inf, 0.0, 0.0
            else:
                leg = legs[contract, index + 1]
                clock[_LEG_END, lane], clock[_DAMPED, lane] = leg["end"], leg["damped"]
                clock[_STEP, lane], clock[_GROWTH, lane] = leg["first_step"], leg["growth"]
