"""The times at which something happens to a contract."""

import math
from typing import NamedTuple

from gpupricer.kernels.terms.contract import Contract, counted
from gpupricer.lanes import (
    Flags,
    Real,
    filled,
    greatest,
    span,
    summed,
    traced,
    where,
)


class Event(NamedTuple):
    time: Real
    dividend: Real
    is_exercise_date: Flags  # a Bermudan's, which comes after a dividend at the same time


@traced
def neighbouring_time(contract: Contract, time: Real, direction: float) -> Real:
    """That of the first event after `time`, or else the expiry; or for a direction of -1, the last before it, or 0.

    The points of a curve and the start of exercise count as events.
    """
    nearest = -contract.expiry if direction > 0 else filled(time, 0.0)
    for index in span(0, contract.schedule.dividends.entries):
        place = -direction * contract.paid(index)[0]
        nearest = _raised(nearest, place, place < -direction * time)
    for index in span(0, contract.schedule.date_count):
        place = -direction * contract.exercise_date(index)
        nearest = _raised(nearest, place, place < -direction * time)
    market = contract.market
    if market is not None:
        for pairs in (market.events, market.fractions):
            for index in span(0, pairs.entries):
                place = -direction * counted(pairs, index, contract.expiry)[0]
                nearest = _raised(nearest, place, place < -direction * time)
        for curve in (market.rates, market.yields, market.volatilities):
            for index in span(0, curve.points.entries):
                place = -direction * curve.points.at(index)[0]
                nearest = _raised(nearest, place, (place < -direction * time) & market.is_varying)
        place = -direction * market.exercise_from
        nearest = where((place < -direction * time) & (place > nearest), place, nearest)
    return abs(nearest)


def _raised(level: Real, candidate: Real, counts: Flags) -> Real:
    best = greatest(where(counts, candidate, -math.inf))
    return where(best > level, best, level)


@traced
def event_at(contract: Contract, time: Real) -> Event:
    """The expiry counts as an exercise date."""
    dividend, dates = filled(time, 0.0), where(time == contract.expiry, 1.0, 0.0)
    for index in span(0, contract.schedule.dividends.entries):
        when, amount = contract.paid(index)
        dividend = dividend + summed(where(when == time, amount, 0.0))
    for index in span(0, contract.schedule.date_count):
        dates = dates + summed(where(contract.exercise_date(index) == time, 1.0, 0.0))
    return Event(time, dividend, dates > 0.0)
