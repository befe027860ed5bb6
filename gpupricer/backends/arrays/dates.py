"""Dividends and exercise dates, which fall on different steps for different contracts."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Array, ArrayModule
from gpupricer.backends.plans import NEVER, Legs


class DatedChange(NamedTuple):
    """Something that happens to some contracts after the same step."""

    columns: Array
    dividend: Array | None  # None for a chance to exercise


def changes_by_step(legs: Legs, xp: ArrayModule) -> defaultdict[int, list[DatedChange]]:
    """What happens after each number of steps, in order. It is all uploaded here, before the march starts."""
    column, leg, is_exercise = np.nonzero(np.stack([legs["dividend"], legs["exercisable"]], axis=-1))
    step = legs["end"][column, leg].astype(np.intp)
    order = np.lexsort((is_exercise, leg, step))
    keys = np.array([step, leg, is_exercise])[:, order]
    column = column[order]
    leg = leg[order]
    columns = xp.asarray(column)
    dividends = xp.asarray(legs["dividend"][column, leg])
    starts = np.flatnonzero(np.diff(keys, axis=1, prepend=-1).any(axis=0)).tolist()
    changes = defaultdict(list)
    for start, stop in zip(starts, [*starts[1:], len(order)], strict=False):
        dividend = None if keys[2, start] else dividends[start:stop]
        changes[int(keys[0, start])].append(DatedChange(columns[start:stop], dividend))
    return changes


def before_dividend(values: Array, spots: Array, dividend: Array, xp: ArrayModule) -> Array:
    """V(max(S - dividend, 0)), by a cubic in S between the nodes and by a straight line below them.

    The cubic is kept between its cell's two values, for at a barrier an overshoot would never decay.
    """
    nodes = len(spots)
    target = xp.maximum(spots - dividend, 0.0)
    direction = xp.sign(spots[1] - spots[0])
    cell = xp.zeros(spots.shape, dtype=xp.int64)
    for bit in reversed(range(nodes.bit_length())):
        trial = xp.minimum(cell + (1 << bit), nodes - 2)
        cell = xp.where((target - xp.take_along_axis(spots, trial, axis=0)) * direction >= 0, trial, cell)

    def polynomial(first: Array, count: int) -> Array:
        x, y = ([xp.take_along_axis(array, first + k, axis=0) for k in range(count)] for array in (spots, values))
        for span in range(1, count):
            y = [y[k] + (target - x[k]) / (x[k + span] - x[k]) * (y[k + 1] - y[k]) for k in range(count - span)]
        return y[0]

    is_outside = target < xp.minimum(spots[0], spots[-1])
    ends = [xp.take_along_axis(values, cell + k, axis=0) for k in (0, 1)]
    cubic = xp.maximum(xp.minimum(polynomial(xp.clip(cell - 1, 0, nodes - 4), 4), xp.maximum(*ends)), xp.minimum(*ends))
    return xp.where(is_outside, polynomial(cell, 2), cubic)


def exercise_gain(values: Array, obstacle: Array, xp: ArrayModule) -> Array:
    """max(obstacle - values, 0), averaged over the cell in which it has its kink."""
    gain = obstacle - values
    change = xp.diff(gain, axis=0)
    is_smooth = (change[1:] * change[:-1] > 0) & (xp.minimum(gain[2:], gain[:-2]) > NEVER / 2)  # not at a jump
    slope = xp.where(is_smooth, xp.minimum(xp.abs(change[1:]), xp.abs(change[:-1])), 0.0)
    overlap = slope / 2 - xp.abs(gain[1:-1])
    averaged = xp.maximum(gain, 0.0)
    averaged[1:-1] += xp.where(overlap > 0, overlap * overlap / (2 * slope), 0.0)
    return averaged
