"""The times at which something happens to a contract."""

import math
from typing import NamedTuple

from gpupricer.kernels.terms.contract import Contract, counted
from gpupricer.lanes import (
    Flags,
    Real,
    filled,
    greatest,
    larger,
    span,
    summed,
    traced,
    where,
)


class ScheduledDate(NamedTuple):
    """What is due at one time."""

    time: Real
    dividend: Real
    is_exercise_date: Flags  # a Bermudan's, which comes after a dividend at the same time


@traced
def neighbouring_time(contract: Contract, time: Real, direction: float) -> Real:
    """For a direction of 1, the first date after `time`, or else the expiry. For -1, the last one before it, or else 0.

    Events, the points of a curve and the start of exercise count as dates here. Both directions seek the greatest
    `place`, which is a time with the sign that makes the nearest one the greatest.
    """
    nearest = -contract.expiry if direction > 0 else filled(time, 0.0)
    for index in span(0, contract.lists.dividends.entries):
        place = -direction * contract.paid(index)[0]
        nearest = _raised(nearest, place, place < -direction * time)
    for index in span(0, contract.lists.exercise_count):
        place = -direction * contract.exercise_date(index)
        nearest = _raised(nearest, place, place < -direction * time)
    varying = contract.varying
    if varying is not None:
        for pairs in (varying.events, varying.fractions):
            for index in span(0, pairs.entries):
                place = -direction * counted(pairs, index, contract.expiry)[0]
                nearest = _raised(nearest, place, place < -direction * time)
        for curve in (varying.rates, varying.yields, varying.volatilities):
            for index in span(0, curve.points.entries):
                place = -direction * curve.points.at(index)[0]
                nearest = _raised(nearest, place, (place < -direction * time) & varying.is_varying)
        place = -direction * varying.exercise_from
        nearest = where((place < -direction * time) & (place > nearest), place, nearest)
    return abs(nearest)


def _raised(level: Real, candidate: Real, counts: Flags) -> Real:
    """The level, or the greatest candidate that counts if that is higher."""
    return larger(greatest(where(counts, candidate, -math.inf)), level)


@traced
def scheduled_at(contract: Contract, time: Real) -> ScheduledDate:
    """The dividend that is paid at `time`, and whether that is an exercise date, as the expiry is."""
    dividend, dates = filled(time, 0.0), where(time == contract.expiry, 1.0, 0.0)
    for index in span(0, contract.lists.dividends.entries):
        when, amount = contract.paid(index)
        dividend = dividend + summed(where(when == time, amount, 0.0))
    for index in span(0, contract.lists.exercise_count):
        dates = dates + summed(where(contract.exercise_date(index) == time, 1.0, 0.0))
    return ScheduledDate(time, dividend, dates > 0.0)
