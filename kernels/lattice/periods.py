"""The periods between a contract's events, on the clock that a march keeps.

That clock measures variance, scaled to end at the expiry. On it the volatility is constant, a volatility curve only
changes how much interest and yield a step has, and an event is a period with none of either and no exercise.
"""

from typing import NamedTuple

import numpy as np

from gpupricer.kernels.terms.contract import Contract
from gpupricer.kernels.terms.market import Flows, flows_before, market_of, moves_at, moves_by
from gpupricer.kernels.terms.times import event_at, neighbouring_time
from gpupricer.lanes import Flags, Real, exp, filled, like, plain, smaller, sqrt, where


class Turn(NamedTuple):
    """What happens at the moment when a stage starts, which may be nothing. Amounts are in strikes."""

    time: Real
    is_event: Flags
    is_expiry: Flags
    is_american: Flags  # whether the holder may exercise just before it
    is_exercise_date: Flags  # and just after
    drop: Real
    # Only in a market: the share of the spot that is lost before the drop, and what the escrow pays.
    fraction: Real = None
    released: Real = None

    def fall(self, spot: Real) -> Real:
        return smaller(spot, self.full_fall(spot))

    def full_fall(self, spot: Real) -> Real:
        """Even if the spot cannot pay it."""
        return self.drop if self.fraction is None else self.drop + self.fraction * spot

    def paid(self, fall: Real) -> Real:
        return fall if self.released is None else fall + self.released

    def fall_to(self, spot: Real) -> Real:
        return self.drop if self.fraction is None else (self.drop + self.fraction * spot) / (1.0 - self.fraction)


class Growth(NamedTuple):
    """The factors of one step."""

    interest: Real
    leak: Real  # of the yield
    undone: Real  # 1 / (interest · leak), which takes a forward back

    @staticmethod
    def of(interest: Real, leakage: Real) -> "Growth":
        return Growth(exp(interest), exp(-leakage), exp(leakage - interest))


class FlatPeriod(NamedTuple):
    """In a flat market the clock shows the time, and nothing needs to be kept from one period to the next."""

    start: Real

    def turned(self, contract: Contract, volatility: Real, time: Real) -> tuple[Turn, "FlatPeriod"]:
        """What happens at `time`, and the period just before it. `volatility` is that on the clock."""
        event = event_at(contract, time)
        is_event, drop = (event.dividend > 0.0) | event.is_exercise_date, event.dividend / contract.strike
        turn = Turn(time, is_event, time == contract.expiry, contract.is_american, event.is_exercise_date, drop)
        return turn, FlatPeriod(neighbouring_time(contract, time, -1.0))

    def volatility_of(self, contract: Contract) -> Real:
        """With its slope."""
        return contract.volatility

    def allows_exercise(self, contract: Contract) -> Flags:
        return np.True_

    def travel(self, drift: Real, time: Real) -> Real:
        """Of the logarithm of the spot's median since today, without the drops."""
        return drift * time

    def steps(self, contract: Contract, time: Real, step: Real) -> tuple[Growth, Growth | None]:
        """The first step back from `time`, and what multiplies it for each further one."""
        return Growth.of(contract.rate * step, contract.dividend_yield * step), None

    def discount(self, contract: Contract, time: Real, duration: Real) -> Real:
        return exp(-contract.rate * duration)


class VaryingPeriod(NamedTuple):
    start: Real
    date: Real  # the real time at its start
    pace: Real  # of real time on the clock; 0 during an event
    flows: Flows
    volatility: Real
    log_kept: Real  # by the proportional dividends before it

    @staticmethod
    def after_expiry(contract: Contract, volatility: Real) -> "VaryingPeriod":
        expiry, flows = contract.expiry, flows_before(contract, contract.expiry)
        sloped, log_kept = like(contract.volatility, volatility), market_of(contract).moves.log_kept
        return VaryingPeriod(expiry, expiry, filled(expiry, 1.0), flows, sloped, log_kept)

    def turned(self, contract: Contract, volatility: Real, time: Real) -> tuple[Turn, "VaryingPeriod"]:
        """At one date the march meets an exercise date, then an event, and then a dividend."""
        market, is_over = market_of(contract), ~(time > self.start)  # so that even a NaN moves on
        is_new = is_over & (self.pace != 0.0)
        event, here = event_at(contract, self.date), moves_at(contract, self.date)
        in_event = is_new & (here.variance > 0.0)
        dividend, log_kept = where(is_over & ~in_event, (event.dividend / contract.strike, here.log_kept), (0.0, 0.0))
        has_begun = where(is_over, self.date > market.exercise_from, self.date >= market.exercise_from)
        turn = Turn(
            time,
            is_event=is_over,
            is_expiry=is_new & (self.date == contract.expiry),
            is_american=contract.is_american & has_begun,
            is_exercise_date=is_new & event.is_exercise_date,
            drop=where(market.is_escrowed, 0.0, dividend),
            fraction=1.0 - exp(log_kept),
            released=where(market.is_escrowed, dividend, 0.0),
        )
        date = where(in_event, self.date, neighbouring_time(contract, self.date, -1.0))
        flows, moves = flows_before(contract, self.date), moves_by(contract, date)
        scale, variance = 1.0 / (volatility * volatility), flows.variance
        start = (plain(variance.at(date)) + moves.variance - where(in_event, here.variance, 0.0)) * scale
        pace = where(in_event, 0.0, 1.0 / (plain(variance.slope) * scale))
        earlier = VaryingPeriod(
            where(contract.is_varying & (date > 0.0), start, date),
            date,
            pace,
            flows,
            where(in_event, volatility, sqrt(variance.slope * pace)),
            moves.log_kept,
        )
        return turn, where(is_over, earlier, self)

    def volatility_of(self, contract: Contract) -> Real:
        return self.volatility

    def allows_exercise(self, contract: Contract) -> Flags:
        return (self.pace > 0.0) & (self.date >= market_of(contract).exercise_from)

    def travel(self, drift: Real, time: Real) -> Real:
        variance = plain(self.volatility) * plain(self.volatility) * time
        return plain(self.flows.growth(self._date_at(time))) + self.log_kept - 0.5 * variance

    def steps(self, contract: Contract, time: Real, step: Real) -> tuple[Growth, Growth | None]:
        """Forward rates are linear in a period, so the factors are in geometric progression."""
        (rate, dividend_yield, _), length = self.flows, step * self.pace
        middle, change = self._date_at(time) - 0.5 * length, -2.0 * length * length
        first = Growth.of(rate.forward(middle) * length, dividend_yield.forward(middle) * length)
        return first, Growth.of(rate.slope * change, dividend_yield.slope * change)

    def discount(self, contract: Contract, time: Real, duration: Real) -> Real:
        return exp(-self.flows.rate.forward(self._date_at(time - 0.5 * duration)) * duration * self.pace)

    def _date_at(self, time: Real) -> Real:
        return self.date + (time - self.start) * self.pace


Period = FlatPeriod | VaryingPeriod


def last_period(contract: Contract, volatility: Real) -> Period:
    return FlatPeriod(contract.expiry) if contract.market is None else VaryingPeriod.after_expiry(contract, volatility)
