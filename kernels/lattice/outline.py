"""A flat summary of a contract whose terms may change in time, from which the lattice's sizes are chosen."""

import math
from typing import NamedTuple

import numpy as np

from gpupricer.kernels.lattice.periods import VaryingPeriod
from gpupricer.kernels.terms.contract import Contract
from gpupricer.kernels.terms.times import neighbouring_time
from gpupricer.kernels.terms.varying import flattened, varying_of
from gpupricer.lanes import Flags, Real, any_lane, filled, larger, log, smaller, traced, where

_PACE_OF_STILL = 1.8  # measured: the nodes for rates so many times as high keep the errors of a still period small


class Outline(NamedTuple):
    """Times and rates are on the march's clock, which periods.py describes."""

    contract: Contract  # flat, without slopes, and with the rate and the yield that most favour exercise
    mean_carry: Real
    extremes: "Extremes"
    share: Real  # of the volatility that is not from events
    is_scaled: Flags  # whether a proportional or an escrowed dividend may put the exercise boundary anywhere

    @property
    def drift(self) -> Real:
        """Of the logarithm of the spot, over the whole life."""
        return self.mean_carry - 0.5 * self.contract.volatility * self.contract.volatility


class Extremes(NamedTuple):
    """Of the rate and the yield over a contract's life, with the count of its dates."""

    least_rate: Real
    most_rate: Real
    least_yield: Real
    most_yield: Real
    carry: Real  # the largest in size
    excursion: Real  # in ln S: how far a kink can stray from where the mean carry would take it
    first_date: Real
    date_count: Real

    @property
    def largest(self) -> Real:
        return larger(larger(-self.least_rate, self.most_rate), larger(-self.least_yield, self.most_yield))


def outline_of(contract: Contract, is_open: Flags) -> Outline:
    flat = flattened(contract)
    rate, dividend_yield, date_count = flat.rate, flat.dividend_yield, flat.date_count
    first_date = neighbouring_time(flat, filled(rate, 0.0), 1.0)
    extremes = Extremes(rate, rate, dividend_yield, dividend_yield, flat.carry, 0.0, first_date, date_count)
    if contract.varying is None:
        return Outline(flat, flat.carry, extremes, 1.0, np.False_)
    extremes = where(contract.is_varying, _extremes(contract, flat, is_open & contract.is_varying), extremes)
    favouring = where(
        flat.sign < 0.0, (extremes.most_rate, extremes.least_yield), (extremes.least_rate, extremes.most_yield)
    )
    worst = flat._replace(rate=favouring[0], dividend_yield=favouring[1], date_count=extremes.date_count)
    is_scaled = (contract.varying.jumps.log_kept < 0.0) | (flat.spot < contract.spot)
    return Outline(worst, flat.carry, extremes, contract.volatility / flat.volatility, is_scaled)


@traced
def _extremes(contract: Contract, flat: Contract, is_open: Flags) -> Extremes:
    zero, drift = filled(flat.rate, 0.0), flat.carry - 0.5 * flat.volatility * flat.volatility
    above, below = zero + math.inf, zero - math.inf
    found = Extremes(above, below, above, below, carry=zero, excursion=zero, first_date=flat.expiry, date_count=zero)
    period = VaryingPeriod.after_expiry(contract, flat.volatility)
    while any_lane(is_open):
        end, end_date = period.start, period.date
        _, period = period.crossed(contract, flat.volatility, end)
        wider = found._replace(
            first_date=where(period.date > 0.0, period.start, found.first_date),
            date_count=found.date_count + where(period.date > 0.0, 1.0, 0.0),
        )
        for time, date in ((end, end_date), (period.start, period.date)):
            wider = _widened(wider, period, date, abs(period.travel(drift, time) - drift * time))
        found, is_open = where(is_open, wider, found), is_open & (period.date > 0.0)
    # An escrow moves the strike among the nodes.
    escrow = -log(larger(1.0 - (contract.spot - flat.spot) / contract.strike, 1e-9))
    return found._replace(excursion=2.0 * found.excursion - varying_of(contract).jumps.log_kept + escrow)


def _widened(found: Extremes, period: VaryingPeriod, date: Real, excursion: Real) -> Extremes:
    """The extremes with those at one end of a period."""
    pace = where(period.is_still, _PACE_OF_STILL, period.pace)
    rate, dividend_yield = (line.forward(date) * pace for line in period.coefficients[:2])
    wider = found._replace(
        least_rate=smaller(found.least_rate, rate),
        most_rate=larger(found.most_rate, rate),
        least_yield=smaller(found.least_yield, dividend_yield),
        most_yield=larger(found.most_yield, dividend_yield),
        carry=where(abs(rate - dividend_yield) > abs(found.carry), rate - dividend_yield, found.carry),
    )
    return where(pace > 0.0, wider, found)._replace(excursion=larger(found.excursion, excursion))
