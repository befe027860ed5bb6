"""The Black–Scholes–Merton formula, inverted for the deviation."""

from typing import NamedTuple

import numpy as np

from gpupricer.contracts import Contracts, Floats, Kind, Mask
from gpupricer.methods.base import Job
from gpupricer.normal import density
from gpupricer.status import Status

HIGHEST_VOLATILITY = 10.0
# A volatility is within 0.0005 of the exact one, of which this much may come from the error of a price.
FROM_PRICING = 3e-4
ROUNDING = 1e-15
FLAT = "the price hardly depends on the volatility at the quote {quote:.8g}; without any it is {floor:.8g}"
_MOST_ITERATIONS = 100


def implied_deviation(distance: Floats, time_value: Floats, precision: float = 1e-6) -> Floats:
    """The σ√T at which an option has this time value, in units of √(discounted forward · discounted strike).

    By parity the time value is the price b of the out-of-the-money option, whose `distance` |ln(F / K)| is all that
    matters. ln b is concave in the deviation, so Halley's method climbs safely from a lower bound. It converges
    cubically, so after a relative step below `precision` the error is about the cube of that.
    """
    from scipy.special import erfcx

    target = np.log(time_value)
    deviation = np.maximum(np.sqrt(2 * np.pi) * time_value, distance / np.sqrt(-2 * target))
    found = np.empty(len(target))
    active = np.arange(len(target))
    for _ in range(_MOST_ITERATIONS):
        ratio, half = distance / deviation, deviation / 2
        # b = vega · spread, written so that nothing underflows in the wings.
        spread = np.sqrt(np.pi / 2) * (erfcx((ratio - half) / np.sqrt(2)) - erfcx((ratio + half) / np.sqrt(2)))
        newton = (target + (ratio * ratio + half * half) / 2 - np.log(spread / np.sqrt(2 * np.pi))) * spread
        bend = (ratio * ratio - half * half) / deviation - 1 / spread
        step = newton / np.maximum(1 + newton * bend / 2, 0.4)
        found[active] = deviation = deviation + step
        going = (np.abs(step) > precision * deviation).nonzero()[0]
        if not len(going):
            break
        if len(going) < len(active):
            active, distance, target, deviation = active[going], distance[going], target[going], deviation[going]
    return found


class Black(NamedTuple):
    """A European option on the spot less the present value of its dividends."""

    distance: Floats
    scale: Floats
    floor: Floats
    root_time: Floats

    @staticmethod
    def of(contracts: Contracts) -> "Black":
        spot, expiry = contracts.spot, contracts.expiry
        if contracts.dividend_amounts.size:
            paid = (contracts.dividend_amounts.T * np.exp(-contracts.carry * contracts.dividend_times.T)).sum(axis=0)
            spot = np.maximum(spot - paid, spot / 10)
        stock = spot * np.exp(-contracts.dividend_yield * expiry)
        cash = contracts.strike * np.exp(-contracts.rate * expiry)
        floor = np.maximum(np.where(contracts.kind == Kind.PUT, cash - stock, stock - cash), 0)
        return Black(np.abs(np.log(stock / cash)), np.sqrt(stock) * np.sqrt(cash), floor, np.sqrt(expiry))

    def vega(self, volatility: Floats) -> Floats:
        deviation = volatility * self.root_time
        return self.scale * self.root_time * density(self.distance / deviation) * np.exp(-deviation * deviation / 8)


def european(contracts: Contracts, quotes: Floats, job: Job) -> Floats:
    black = Black.of(contracts)
    volatility = implied_deviation(black.distance, (quotes - black.floor) / black.scale) / black.root_time
    too_high = refuse_too_high(contracts, ~(volatility <= HIGHEST_VOLATILITY * (1 + 1e-9)), quotes, job)
    rounding = ROUNDING * np.where(black.floor > 0, np.maximum(contracts.spot, contracts.strike), quotes)
    flat = ~(rounding <= FROM_PRICING * black.vega(volatility))
    job.refuse(contracts, flat, Status.INDETERMINATE, FLAT, quote=quotes, floor=black.floor)
    return np.where(too_high | flat, np.nan, np.minimum(volatility, HIGHEST_VOLATILITY))


def refuse_too_high(contracts: Contracts, failed: Mask, quotes: Floats, job: Job) -> Mask:
    template = (
        f"the quote {{quote:.8g}} needs a volatility above {HIGHEST_VOLATILITY:.0%}; check the quote and the expiry"
    )
    return job.refuse(contracts, failed, Status.ABOVE_BOUND, template, quote=quotes)
