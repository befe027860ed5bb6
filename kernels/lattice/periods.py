"""The periods between a contract's dates, on the clock that a march keeps.

That clock measures variance, and is scaled to end at the expiry. On it the volatility is constant. A volatility curve
then only changes how much interest and yield a step has, and an event is a period with none of either and no exercise.
`time` is on that clock, and `date` is real time.

A short period with next to no variance, such as a weekend on some curves, is still: the spot only drifts. It takes one
step, and the holder may exercise at either end of it.
"""

from typing import NamedTuple

import numpy as np

from gpupricer.kernels.terms.contract import Contract
from gpupricer.kernels.terms.times import neighbouring_time, scheduled_at
from gpupricer.kernels.terms.varying import Coefficients, coefficients_before, jumps_at, jumps_by, varying_of
from gpupricer.lanes import Flags, Real, exp, filled, larger, like, plain, smaller, sqrt, where

_REAL_SHARE = 1e-7  # of real time in the clock, so that even a still period has a length on it
_LEAST_STILL_PACE, _LONGEST_STILL = 100.0, 0.03  # the second is in years
# Exercise within a still period would gain up to this, times what it earns, times √(its length on the clock · expiry).
_WITHIN_STILL = 0.25


class Transition(NamedTuple):
    """What happens at the moment when a stage starts, which may be nothing. Amounts are in strikes."""

    time: Real
    is_date: Flags
    is_expiry: Flags
    is_american: Flags  # whether the holder may exercise just before it
    is_exercise_date: Flags  # whether the holder may exercise just after it
    drop: Real  # the cash dividend
    # Only where the terms vary:
    fraction: Real | None = None  # the proportional dividend, which is paid before the drop
    released: Real | None = None  # the escrowed dividend

    def fall(self, spot: Real) -> Real:
        """What the spot loses, from this level before the transition."""
        return smaller(spot, self.full_fall(spot))

    def full_fall(self, spot: Real) -> Real:
        """The same, even if the spot is too low to pay it."""
        return self.drop if self.fraction is None else self.drop + self.fraction * spot

    def paid(self, fall: Real) -> Real:
        """What a holder of the stock receives."""
        return fall if self.released is None else fall + self.released

    def fall_to(self, spot: Real) -> Real:
        """What the spot has lost, if this is its level after the transition."""
        return self.drop if self.fraction is None else (self.drop + self.fraction * spot) / (1.0 - self.fraction)


class Growth(NamedTuple):
    """The factors of one step."""

    interest: Real  # exp(r·Δt)
    dividend_discount: Real  # exp(-q·Δt)
    inverse_growth: Real  # exp((q - r)·Δt), which takes a forward back

    @staticmethod
    def of(interest: Real, dividend_yield: Real) -> "Growth":
        return Growth(exp(interest), exp(-dividend_yield), exp(dividend_yield - interest))

    def times(self, other: "Growth") -> "Growth":
        return Growth(*(mine * theirs for mine, theirs in zip(self, other, strict=True)))


class FlatPeriod(NamedTuple):
    """With flat terms the clock shows real time, and nothing needs to be kept from one period to the next."""

    start: Real

    def crossed(self, contract: Contract, volatility: Real, time: Real) -> tuple[Transition, "FlatPeriod"]:
        """What happens at `time`, and the period just before it. `volatility` is that on the clock."""
        scheduled = scheduled_at(contract, time)
        is_date, drop = (scheduled.dividend > 0.0) | scheduled.is_exercise_date, scheduled.dividend / contract.strike
        transition = Transition(
            time, is_date, time == contract.expiry, contract.is_american, scheduled.is_exercise_date, drop
        )
        return transition, FlatPeriod(neighbouring_time(contract, time, -1.0))

    def volatility_of(self, contract: Contract) -> Real:
        """The volatility on the clock, with its slope."""
        return contract.volatility

    def allows_exercise(self, contract: Contract) -> Flags:
        return np.True_

    def travel(self, drift: Real, time: Real) -> Real:
        """How far the median of ln S has moved from today to `time`, leaving out cash dividends."""
        return drift * time

    def steps(self, contract: Contract, time: Real, step: Real) -> tuple[Growth, Growth | None]:
        """The first step back from `time`, and what multiplies it for each further one."""
        return Growth.of(contract.rate * step, contract.dividend_yield * step), None

    def discount(self, contract: Contract, time: Real, duration: Real) -> Real:
        return exp(-contract.rate * duration)


class VaryingPeriod(NamedTuple):
    """It has the methods of `FlatPeriod`."""

    start: Real
    date: Real  # the real time at its start
    pace: Real  # the real time that passes in a unit of the clock; 0 during an event
    coefficients: Coefficients
    volatility: Real
    log_kept: Real  # by the proportional dividends before it
    is_still: Flags

    @staticmethod
    def after_expiry(contract: Contract, volatility: Real) -> "VaryingPeriod":
        expiry, coefficients = contract.expiry, coefficients_before(contract, contract.expiry)
        sloped, log_kept = like(contract.volatility, volatility), varying_of(contract).jumps.log_kept
        return VaryingPeriod(expiry, expiry, filled(expiry, 1.0), coefficients, sloped, log_kept, expiry < 0.0)

    def crossed(self, contract: Contract, volatility: Real, time: Real) -> tuple[Transition, "VaryingPeriod"]:
        """At one date the march meets an exercise date, then an event, and then a dividend."""
        varying = varying_of(contract)
        is_over = ~(time > self.start)  # so written that even a NaN moves on
        is_new = is_over & (self.pace != 0.0)  # the march has reached this date, and has not just left its event
        scheduled, here = scheduled_at(contract, self.date), jumps_at(contract, self.date)
        in_event = is_new & (here.variance > 0.0)
        dividend, log_kept = where(
            is_over & ~in_event, (scheduled.dividend / contract.strike, here.log_kept), (0.0, 0.0)
        )
        has_begun = where(is_over, self.date > varying.exercise_from, self.date >= varying.exercise_from)
        may_exercise_after = contract.is_american & (self.date >= varying.exercise_from)
        transition = Transition(
            time,
            is_date=is_over,
            is_expiry=is_new & (self.date == contract.expiry),
            is_american=contract.is_american & has_begun,
            is_exercise_date=is_new & (scheduled.is_exercise_date | (self.is_still & may_exercise_after)),
            drop=where(varying.is_escrowed, 0.0, dividend),
            fraction=1.0 - exp(log_kept),
            released=where(varying.is_escrowed, dividend, 0.0),
        )
        date = where(in_event, self.date, neighbouring_time(contract, self.date, -1.0))
        coefficients, jumps = coefficients_before(contract, self.date), jumps_by(contract, date)
        scale, variance = (1.0 - _REAL_SHARE) / (volatility * volatility), coefficients.variance
        start = (plain(variance.at(date)) + jumps.variance - where(in_event, here.variance, 0.0)) * scale
        pace = where(in_event, 0.0, 1.0 / (larger(plain(variance.slope), 0.0) * scale + _REAL_SHARE))
        is_still = _is_still(contract, coefficients, date, self.date - date, pace)
        earlier = VaryingPeriod(
            where(contract.is_varying & (date > 0.0), start + _REAL_SHARE * date, date),
            date,
            pace,
            coefficients,
            where(in_event | is_still, volatility, sqrt(variance.slope * pace)),
            jumps.log_kept,
            is_still,
        )
        return transition, where(is_over, earlier, self)

    def volatility_of(self, contract: Contract) -> Real:
        return self.volatility

    def allows_exercise(self, contract: Contract) -> Flags:
        return (self.pace > 0.0) & ~self.is_still & (self.date >= varying_of(contract).exercise_from)

    def travel(self, drift: Real, time: Real) -> Real:
        variance = plain(self.volatility) * plain(self.volatility) * time
        return plain(self.coefficients.growth(self.date_at(time))) + self.log_kept - 0.5 * variance

    def steps(self, contract: Contract, time: Real, step: Real) -> tuple[Growth, Growth | None]:
        """Forward rates are linear in a period, so the factors are in geometric progression."""
        (rate, dividend_yield, _), length = self.coefficients, step * self.pace
        middle, change = self.date_at(time) - 0.5 * length, -2.0 * length * length
        first = Growth.of(rate.forward(middle) * length, dividend_yield.forward(middle) * length)
        return first, Growth.of(rate.slope * change, dividend_yield.slope * change)

    def discount(self, contract: Contract, time: Real, duration: Real) -> Real:
        return exp(-self.coefficients.rate.forward(self.date_at(time - 0.5 * duration)) * duration * self.pace)

    def date_at(self, time: Real) -> Real:
        return self.date + (time - self.start) * self.pace


def _is_still(contract: Contract, coefficients: Coefficients, date: Real, length: Real, pace: Real) -> Flags:
    earning = larger(abs(plain(coefficients.rate.forward(date))), abs(plain(coefficients.dividend_yield.forward(date))))
    gain = _WITHIN_STILL * earning * sqrt(length / pace * contract.expiry)
    return (pace > _LEAST_STILL_PACE) & (length < _LONGEST_STILL) & (gain < 0.5 * contract.tolerance)


Period = FlatPeriod | VaryingPeriod


def last_period(contract: Contract, volatility: Real) -> Period:
    return FlatPeriod(contract.expiry) if contract.varying is None else VaryingPeriod.after_expiry(contract, volatility)
