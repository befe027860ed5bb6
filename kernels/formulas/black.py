"""The Black–Scholes–Merton formula for a call or a put, and its inverse.

By parity a time value is the price of the option that is out of the money. With z = |ln(F/K)| / σ√T and h = σ√T / 2,
that is min(F, K)·φ(z - h)·[R(z - h) - R(z + h)], discounted, where R is Mills's ratio. Nothing in it underflows early.
"""

import math
from typing import NamedTuple

from gpupricer.kernels.formulas.answers import Answer, held
from gpupricer.kernels.terms.contract import Contract
from gpupricer.kernels.terms.market import flattened
from gpupricer.lanes import (
    Flags,
    Real,
    any_lane,
    density,
    exp,
    filled,
    larger,
    log,
    mills_ratio,
    smaller,
    span,
    sqrt,
    summed,
    traced,
    where,
)

_ROOT_TWO_PI = math.sqrt(2 * math.pi)
_MOST_ITERATIONS = 100


class Black(NamedTuple):
    stock: Real  # the discounted forward
    cash: Real  # the discounted strike
    log_ratio: Real  # of the first to the second
    sign: Real

    @staticmethod
    def of(contract: Contract) -> "Black":
        stock = contract.spot * exp(-contract.dividend_yield * contract.expiry)
        cash = contract.strike * exp(-contract.rate * contract.expiry)
        return Black(
            stock, cash, log(contract.spot / contract.strike) + contract.carry * contract.expiry, contract.sign
        )

    @property
    def floor(self) -> Real:
        return larger(0.0, self.sign * (self.stock - self.cash))

    @property
    def lesser(self) -> Real:
        """The most that the time value can be."""
        return smaller(self.stock, self.cash)

    def flux(self, deviation: Real) -> Real:
        """The price's slope in the deviation."""
        return self.lesser * density(abs(self.log_ratio) / deviation - 0.5 * deviation)


def black_scholes(contract: Contract) -> Answer:
    """A caller that wants only the price pays for nothing else, because the compiler drops it."""
    black, deviation = Black.of(contract), contract.deviation
    centre, flux = abs(black.log_ratio) / deviation, black.flux(deviation)
    near, far = centre - 0.5 * deviation, centre + 0.5 * deviation
    # The two legs of the option that is out of the money.
    tail, paid = flux * mills_ratio(abs(near)), flux * mills_ratio(far)
    received = where(near < 0.0, black.lesser - tail, tail)
    price = black.floor + larger(0.0, received - paid)

    call_shares = where(black.log_ratio < 0.0, received, black.stock - paid)
    put_shares = where(black.log_ratio < 0.0, received - black.stock, -paid)
    shares = where(black.sign > 0.0, call_shares, put_shares)
    spot, expiry = contract.spot, contract.expiry
    curvature = flux / deviation
    rho = expiry * ((1.0 - contract.is_future) * shares - price)
    return held(contract, price, shares / spot, curvature / spot / spot, flux * sqrt(expiry), rho)


@traced
def with_dividends(contract: Contract) -> Black:
    """A European contract without dividends that is worth about as much, after Bos and Vandermark (2002).

    An early dividend lowers the spot, and a late one raises the strike.
    """
    contract = flattened(contract)
    early = late = filled(contract.expiry, 0.0)
    for index in span(0, contract.schedule.dividends.entries):
        time, amount = contract.paid(index)
        share, present = time / contract.expiry, amount * exp(-contract.carry * time)
        early, late = early + summed((1.0 - share) * present), late + summed(share * present)
    strike = contract.strike + where(contract.has_dividends, late * exp(contract.carry * contract.expiry), 0.0)
    spot = where(contract.has_dividends, larger(contract.spot - early, 0.1 * contract.spot), contract.spot)
    return Black.of(contract._replace(spot=spot, strike=strike))


def implied_deviation(black: Black, time_value: Real, is_open: Flags, precision: float) -> Real:
    """The σ√T at which the option has this time value."""
    share = time_value / black.lesser
    return deviation_at(abs(black.log_ratio), share, log(share), is_open, precision)


@traced
def deviation_at(distance: Real, share: Real, log_share: Real, is_open: Flags, precision: float) -> Real:
    """The same from |ln(F/K)| and the time value's share of min(F, K), which may have underflowed.

    Its logarithm is concave in the deviation, so Halley's method climbs safely from a lower bound. It converges
    cubically, so after a relative step below `precision` the error is about the cube of that.
    """
    target = log_share + math.log(_ROOT_TWO_PI)
    deviation = larger(_ROOT_TWO_PI * share * exp(-0.5 * distance), distance / sqrt(distance - 2.0 * log_share))
    turns = 0
    while any_lane(is_open) & (turns < _MOST_ITERATIONS):
        centre = distance / deviation
        near, far = centre - 0.5 * deviation, centre + 0.5 * deviation
        ratio = mills_ratio(abs(near))
        if any_lane(near < 0.0):
            ratio = where(near < 0.0, 1.0 / density(near) - ratio, ratio)
        spread = ratio - mills_ratio(far)  # the time value over its slope
        newton = (target + 0.5 * near * near - log(spread)) * spread
        bend = near * far / deviation - 1.0 / spread
        step = where(is_open, newton / larger(1.0 + 0.5 * newton * bend, 0.4), 0.0)
        deviation = deviation + step
        is_open = abs(step) > precision * deviation
        turns = turns + 1
    return deviation
