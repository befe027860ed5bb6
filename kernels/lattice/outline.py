"""What the lattice's sizes depend on, for a market that may change in time."""

import math
from typing import NamedTuple

import numpy as np

from gpupricer.kernels.lattice.periods import VaryingPeriod
from gpupricer.kernels.terms.contract import Contract
from gpupricer.kernels.terms.market import flattened, market_of
from gpupricer.kernels.terms.times import neighbouring_time
from gpupricer.lanes import Flags, Real, any_lane, filled, larger, log, smaller, traced, where


class Outline(NamedTuple):
    """Times and rates are on the march's clock."""

    contract: Contract  # flat, without slopes, and with the rate and the yield that most favour exercise
    mean_carry: Real
    flows: "Extremes"
    share: Real  # of the volatility that is the contract's own, and not its events'
    is_scaled: Flags  # by a proportional dividend, or beside an escrow, so that a boundary may lie anywhere

    @property
    def drift(self) -> Real:
        """Of the logarithm of the spot, over the whole life."""
        return self.mean_carry - 0.5 * self.contract.volatility * self.contract.volatility


class Extremes(NamedTuple):
    least_rate: Real
    most_rate: Real
    least_yield: Real
    most_yield: Real
    carry: Real  # the largest in size
    wobble: Real  # how much further than the mean carry would a bend can move, in the logarithm of the spot
    first_event: Real
    events: Real

    @property
    def largest(self) -> Real:
        return larger(larger(-self.least_rate, self.most_rate), larger(-self.least_yield, self.most_yield))


def outline_of(contract: Contract, is_open: Flags) -> Outline:
    flat = flattened(contract)
    rate, dividend_yield, events = flat.rate, flat.dividend_yield, flat.events
    first_event = neighbouring_time(flat, filled(rate, 0.0), 1.0)
    flows = Extremes(rate, rate, dividend_yield, dividend_yield, flat.carry, 0.0, first_event, events)
    if contract.market is None:
        return Outline(flat, flat.carry, flows, 1.0, np.False_)
    flows = where(contract.is_varying, _extremes(contract, flat, is_open & contract.is_varying), flows)
    favouring = where(flat.sign < 0.0, (flows.most_rate, flows.least_yield), (flows.least_rate, flows.most_yield))
    worst = flat._replace(rate=favouring[0], dividend_yield=favouring[1], events=flows.events)
    is_scaled = (contract.market.moves.log_kept < 0.0) | (flat.spot < contract.spot)
    return Outline(worst, flat.carry, flows, contract.volatility / flat.volatility, is_scaled)


@traced
def _extremes(contract: Contract, flat: Contract, is_open: Flags) -> Extremes:
    zero, drift = filled(flat.rate, 0.0), flat.carry - 0.5 * flat.volatility * flat.volatility
    found = Extremes(zero + math.inf, zero - math.inf, zero + math.inf, zero - math.inf, zero, zero, flat.expiry, zero)
    period = VaryingPeriod.after_expiry(contract, flat.volatility)
    while any_lane(is_open):
        end, end_date = period.start, period.date
        _, period = period.turned(contract, flat.volatility, end)
        wider = found._replace(
            first_event=where(period.date > 0.0, period.start, found.first_event),
            events=found.events + where(period.date > 0.0, 1.0, 0.0),
        )
        for time, date in ((end, end_date), (period.start, period.date)):
            wider = _widened(wider, period, date, abs(period.travel(drift, time) - drift * time))
        found, is_open = where(is_open, wider, found), is_open & (period.date > 0.0)
    # An escrow moves the strike among the nodes.
    escrow = -log(larger(1.0 - (contract.spot - flat.spot) / contract.strike, 1e-9))
    return found._replace(wobble=2.0 * found.wobble - market_of(contract).moves.log_kept + escrow)


def _widened(found: Extremes, period: VaryingPeriod, date: Real, wobble: Real) -> Extremes:
    # A period without variance has no length on the clock, and so flows that no lattice serves.
    pace = where((period.pace >= 0.0) & (period.pace < 1e12), period.pace, 1e12)
    rate, dividend_yield = (line.forward(date) * pace for line in period.flows[:2])
    wider = found._replace(
        least_rate=smaller(found.least_rate, rate),
        most_rate=larger(found.most_rate, rate),
        least_yield=smaller(found.least_yield, dividend_yield),
        most_yield=larger(found.most_yield, dividend_yield),
        carry=where(abs(rate - dividend_yield) > abs(found.carry), rate - dividend_yield, found.carry),
    )
    wider = where(pace < 1e12, wider, wider._replace(carry=math.inf))
    return where(pace > 0.0, wider, found)._replace(wobble=larger(found.wobble, wobble))
