"""A contract as a lane program sees it, with its events in time."""

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from gpupricer.kernels.rows import ROW_OF, SCHEDULE
from gpupricer.lanes import (
    Flags,
    Index,
    Real,
    Rows,
    filled,
    greatest,
    lookup,
    plain,
    smaller,
    span,
    sqrt,
    summed,
    traced,
    where,
)
from gpupricer.lanes.memory import ArrayRows
from gpupricer.model.contracts import Contracts
from gpupricer.model.payoffs import HAS_PAYOUT, HAS_UPPER_STRIKE, Kind
from gpupricer.model.terms import Exercise


class Event(NamedTuple):
    time: Real
    dividend: Real
    is_exercise_date: Flags  # a Bermudan's, which comes after a dividend at the same time


class Schedule(NamedTuple):
    """As it was given: in any order, with padding, and with times outside the contract's life."""

    rows: Rows
    dividends: Index
    dates: Index  # -1 if none were given at all

    def dividend(self, index: Index) -> tuple[Real, Real]:
        return self.rows[index], self.rows[index + self.dividends]

    def date(self, index: Index) -> Real:
        return self.rows[index + 2 * self.dividends]


class Contract(NamedTuple):
    """The spot, the volatility and the rate may carry derivatives."""

    kind: Real
    exercise: Real
    spot: Real
    strike: Real
    expiry: Real
    volatility: Real
    rate: Real
    dividend_yield: Real
    upper_strike: Real
    payout: Real
    tolerance: Real
    schedule: Schedule
    dividend_total: Real = 0.0
    events: Real = 0.0  # how many dividends and exercise dates count
    first_exercise: Real = 0.0  # the earliest time at which the holder may exercise

    @property
    def is_american(self) -> Flags:
        return self.exercise == Exercise.AMERICAN

    @property
    def is_vanilla(self) -> Flags:
        return self.kind <= Kind.PUT

    @property
    def sign(self) -> Real:
        return where(self.kind == Kind.PUT, -1.0, 1.0)

    @property
    def has_dividends(self) -> Flags:
        return self.dividend_total > 0.0

    @property
    def has_exercise_dates(self) -> Flags:
        return (self.exercise == Exercise.BERMUDAN) & (self.first_exercise < self.expiry)

    @property
    def is_exercisable_now(self) -> Flags:
        return self.is_american | (self.has_exercise_dates & (self.first_exercise == 0.0))

    @property
    def carry(self) -> Real:
        return self.rate - self.dividend_yield

    @property
    def deviation(self) -> Real:
        return self.volatility * sqrt(self.expiry)

    @property
    def unit(self) -> Real:
        """What a call's or put's errors are measured in."""
        return where(self.spot > self.strike, plain(self.spot), self.strike)

    def paid(self, index: Index) -> tuple[Real, Real]:
        """A dividend's time and amount, or two zeros if it does not count."""
        time, amount = self.schedule.dividend(index)
        counts = (time > 0.0) & (time <= self.expiry) & (amount > 0.0)
        return where(counts, time, 0.0), where(counts, amount, 0.0)

    def exercise_date(self, index: Index) -> Real:
        """The expiry if it does not count."""
        return where(self.exercise == Exercise.BERMUDAN, smaller(self.schedule.date(index), self.expiry), self.expiry)


# A formula that asks only for terms serves the host's batch as it stands.
AnyContracts: TypeAlias = Contract | Contracts


def contract_in(sheet: Rows, dividends: Index, dates: Index) -> Contract:
    given = {name: sheet[row] for name, row in ROW_OF.items()}
    terms = Contract(**given, schedule=Schedule(sheet.after(SCHEDULE), dividends, dates))
    # A term that a contract does not use must not be able to fail it.
    return _with_summary(
        terms._replace(
            upper_strike=where(lookup(HAS_UPPER_STRIKE, terms.kind), terms.upper_strike, terms.strike),
            payout=where(lookup(HAS_PAYOUT, terms.kind), terms.payout, 1.0),
        )
    )


def as_lanes(contracts: Contracts) -> Contract:
    """For calling a lane function on the host."""
    times = contracts.dividend_times.T, contracts.dividend_amounts.T, contracts.exercise_times.T
    schedule = Schedule(ArrayRows(np.vstack(times)), len(times[0]), len(times[2]))
    return _with_summary(Contract(**{name: getattr(contracts, name) for name in ROW_OF}, schedule=schedule))


@traced
def _with_summary(contract: Contract) -> Contract:
    total = events = filled(contract.expiry, 0.0)
    earliest = where(contract.is_american, 0.0, contract.expiry)
    for index in span(0, contract.schedule.dividends):
        _, amount = contract.paid(index)
        total = total + summed(amount)
        events = events + summed(where(amount > 0.0, 1.0, 0.0))
    for index in span(0, contract.schedule.dates):
        date = contract.exercise_date(index)
        earliest = smaller(-greatest(-date), earliest)
        events = events + summed(where(date < contract.expiry, 1.0, 0.0))
    return contract._replace(dividend_total=total, events=events, first_exercise=earliest)


@traced
def neighbouring_time(contract: Contract, time: Real, direction: float) -> Real:
    """That of the first event after `time`, or else the expiry; or for a direction of -1, the last before it, or 0."""
    nearest = -contract.expiry if direction > 0 else filled(time, 0.0)
    for index in span(0, contract.schedule.dividends):
        place = -direction * contract.paid(index)[0]
        nearest = _raised(nearest, place, place < -direction * time)
    for index in span(0, contract.schedule.dates):
        place = -direction * contract.exercise_date(index)
        nearest = _raised(nearest, place, place < -direction * time)
    return abs(nearest)


def _raised(level: Real, candidate: Real, counts: Flags) -> Real:
    best = greatest(where(counts, candidate, -math.inf))
    return where(best > level, best, level)


@traced
def event_at(contract: Contract, time: Real) -> Event:
    """The expiry counts as an exercise date."""
    dividend, dates = filled(time, 0.0), where(time == contract.expiry, 1.0, 0.0)
    for index in span(0, contract.schedule.dividends):
        when, amount = contract.paid(index)
        dividend = dividend + summed(where(when == time, amount, 0.0))
    for index in span(0, contract.schedule.dates):
        dates = dates + summed(where(contract.exercise_date(index) == time, 1.0, 0.0))
    return Event(time, dividend, dates > 0.0)
