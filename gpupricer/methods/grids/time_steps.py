"""Time steps, arranged so that every dividend and exercise date falls on one."""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Mask
from gpupricer.backends.plans import LEG, Legs
from gpupricer.methods.grids.periods import periods_of
from gpupricer.model.contracts import Contracts


class Dates(NamedTuple):
    """(contracts, dates) in the order in which a march meets them. The last is today, when nothing happens."""

    time_to_expiry: Floats
    dividend: Floats
    exercisable: Mask


def dates_of(contracts: Contracts) -> Dates:
    if contracts.varying is not None:  # such a march applies its own dates, and only needs its steps to end at them
        ends = periods_of(contracts).clock.T
        return Dates(ends, np.zeros(ends.shape), np.zeros(ends.shape, dtype=bool))
    today = np.zeros((contracts.size, 1))
    is_date = contracts.exercise_times > 0
    is_paid = contracts.dividend_amounts > 0
    # Exercise dates go first, so that a stable sort has them happen after a dividend that falls at the same time.
    times = np.hstack([np.where(is_date, contracts.exercise_times, 0), contracts.dividend_times * is_paid, today])
    dividend = np.hstack([np.zeros(is_date.shape), contracts.dividend_amounts, today])
    exercisable = np.hstack([is_date, is_paid & contracts.is_american[:, None], today > 0])
    order = np.argsort(-times, axis=1, kind="stable")[:, : (times > 0).sum(axis=1).max() + 1]
    pick = np.arange(contracts.size)[:, None], order
    return Dates(contracts.expiry[:, None] - times[pick], dividend[pick], exercisable[pick])


def tree_legs(contracts: Contracts, steps: int) -> Legs:
    """Equal steps, with each date moved to the nearest level."""
    dates = dates_of(contracts)
    legs = np.zeros(dates.dividend.shape, dtype=LEG)
    legs["end"] = np.rint(dates.time_to_expiry / contracts.expiry[:, None] * steps)
    legs["dividend"], legs["exercisable"] = dates.dividend, dates.exercisable
    return legs


def grid_legs(
    contracts: Contracts, steps: int | Floats, *, graded: bool, smoothing_steps: int, refinement: int = 1
) -> Legs:
    """`steps` steps shared among the periods between dates, at least one each, and then each cut in `refinement`.

    Graded steps end at τ ∝ k² within a period, because the exercise boundary leaves each date like √τ.
    The first `smoothing_steps` of a period become two damped half steps each (Rannacher, 1984).
    """
    dates = dates_of(contracts)
    length = np.diff(dates.time_to_expiry, axis=1, prepend=0.0)
    count = _share_steps(steps, np.sqrt(length) if graded else length) * refinement
    # Step k, counted from 0, is first + k * growth long.
    first = length / np.maximum(count, 1) ** (2 if graded else 1)
    growth = 2 * first if graded else np.zeros_like(first)
    # Damped steps are only first order, so they must stay a small part of the many short periods of a Bermudan.
    # The first period needs them for the payoff's kink, and the last so that no ringing is left today.
    elapsed = np.cumsum(count, axis=1)
    is_end = (elapsed == count) | (elapsed == elapsed[:, -1:])
    smoothed = np.minimum(smoothing_steps, np.where(is_end, count, count // 8))

    legs = np.zeros((*length.shape, 2), dtype=LEG)
    start, rest = legs[..., 0], legs[..., 1]
    rest["end"] = np.cumsum(count + smoothed, axis=1)
    start["end"] = rest["end"] - (count - smoothed)
    start["first_step"] = first / 2 - growth / 8
    start["growth"] = growth / 4
    start["damped"] = 1
    rest["first_step"] = first + smoothed * growth
    rest["growth"] = growth
    rest["dividend"], rest["exercisable"] = dates.dividend, dates.exercisable
    return legs.reshape(contracts.size, -1) if smoothing_steps else np.ascontiguousarray(rest)


def longest_step(legs: Legs) -> Floats:
    count = np.diff(legs["end"], axis=1, prepend=0.0)
    return np.asarray(np.max(np.where(count > 0, legs["first_step"] + (count - 1) * legs["growth"], 0), axis=1))


def with_damped_finish(legs: Legs, wanted: Mask, replaced: int, pieces: int) -> Legs:
    """Cuts the last steps into damped pieces. An exercise boundary makes a kink at each step, which rings in gamma."""
    total = legs["end"][:, -1]
    count = np.diff(legs["end"], axis=1, prepend=0.0)
    last_count = count[np.arange(len(legs)), (legs["end"] < total[:, None]).sum(axis=1)]
    cut = np.minimum(replaced, last_count) * wanted
    finished = np.hstack([legs, np.zeros((len(legs), 1), dtype=LEG)])
    finished["end"] = np.minimum(np.column_stack([legs["end"], total]), (total - cut)[:, None])
    length = duration(legs) - duration(finished)
    finish = finished[:, -1]
    finish["end"] += pieces * wanted
    finish["first_step"] = length / pieces
    finish["damped"] = 1
    return finished


def steps_needed(contracts: Contracts, longest: Floats, *, graded: bool) -> Floats:
    """A number of steps with which `grid_legs` makes none longer than `longest`."""
    length = np.diff(dates_of(contracts).time_to_expiry, axis=1, prepend=0.0)
    weight = np.sqrt(length) if graded else length
    # A period's longest step is under 2·length / count if graded, and length / count if not.
    needed = weight.sum(axis=1) * (2 * weight.max(axis=1) if graded else 1) / longest
    periods = (length > 0).sum(axis=1)
    return np.asarray(np.ceil(needed) + np.where(periods > 1, periods, 0))


def duration(legs: Legs) -> Floats:
    count = np.diff(legs["end"], axis=1, prepend=0.0)
    return np.asarray((count * (legs["first_step"] + (count - 1) / 2 * legs["growth"])).sum(axis=1))


def _share_steps(steps: int | Floats, weight: Floats) -> Floats:
    is_period = weight > 0
    spare = np.maximum(np.reshape(steps, (-1, 1)) - is_period.sum(axis=1, keepdims=True), 0)
    running = np.cumsum(weight, axis=1)
    # The odd offset keeps equal periods from landing on a tie, which rounding in the inputs would then decide.
    return np.asarray(is_period + np.diff(np.floor(running / running[:, -1:] * spare + 0.499_871), axis=1, prepend=0.0))
