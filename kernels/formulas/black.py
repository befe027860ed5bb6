"""The formula of Black, Scholes (1973) and Merton (1973) for a call or a put, and its inverse.

By put–call parity a time value is the price of the option that is out of the money. With z = |ln(F/K)| / σ√T and h =
σ√T / 2, that is

    min(F, K)·φ(z - h)·[R(z - h) - R(z + h)], discounted.

Nothing in this form underflows early. Jäckel, "Let's Be Rational" (2015), has the same idea. In the code z - h is
`near`, and z + h is `far`.
"""

import math
from typing import NamedTuple

from gpupricer.kernels.formulas.answers import Answer, held
from gpupricer.kernels.terms.contract import Contract
from gpupricer.kernels.terms.varying import flattened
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
    """What Black's formula needs besides the total volatility."""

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
        """The price without volatility."""
        return larger(0.0, self.sign * (self.stock - self.cash))

    @property
    def most_time_value(self) -> Real:
        """The lesser of the stock and the cash."""
        return smaller(self.stock, self.cash)

    def total_vega(self, total_volatility: Real) -> Real:
        """The price's derivative by the total volatility."""
        return self.most_time_value * density(abs(self.log_ratio) / total_volatility - 0.5 * total_volatility)


def black_scholes(contract: Contract) -> Answer:
    """The price and the Greeks. A caller that wants only the price pays for nothing else: the compiler drops it."""
    black, total = Black.of(contract), contract.total_volatility
    z, total_vega = abs(black.log_ratio) / total, black.total_vega(total)
    near, far = z - 0.5 * total, z + 0.5 * total
    # What the holder of the option that is out of the money expects to receive, and to pay.
    tail = total_vega * mills_ratio(abs(near))
    paid = total_vega * mills_ratio(far)
    received = where(near < 0.0, black.most_time_value - tail, tail)
    price = black.floor + larger(0.0, received - paid)

    # The value of the shares in the hedge, which is the spot times delta.
    call_shares = where(black.log_ratio < 0.0, received, black.stock - paid)
    put_shares = where(black.log_ratio < 0.0, received - black.stock, -paid)
    shares = where(black.sign > 0.0, call_shares, put_shares)
    spot, expiry = contract.spot, contract.expiry
    gamma = total_vega / total / spot / spot
    rho = expiry * ((1.0 - contract.is_future) * shares - price)
    return held(contract, price, shares / spot, gamma, total_vega * sqrt(expiry), rho)


@traced
def with_dividends(contract: Contract) -> Black:
    """A European contract without dividends that is worth about as much, after Bos and Vandermark (2002).

    An early dividend lowers the spot, and a late one raises the strike.
    """
    contract = flattened(contract)
    early = late = filled(contract.expiry, 0.0)
    for index in span(0, contract.lists.dividends.entries):
        time, amount = contract.paid(index)
        share, present = time / contract.expiry, amount * exp(-contract.carry * time)
        early, late = early + summed((1.0 - share) * present), late + summed(share * present)
    strike = contract.strike + where(contract.has_dividends, late * exp(contract.carry * contract.expiry), 0.0)
    spot = where(contract.has_dividends, larger(contract.spot - early, 0.1 * contract.spot), contract.spot)
    return Black.of(contract._replace(spot=spot, strike=strike))


def implied_total_volatility(black: Black, time_value: Real, is_open: Flags, precision: float) -> Real:
    """The σ√T at which the option has this time value."""
    share = time_value / black.most_time_value
    return _total_volatility_at(abs(black.log_ratio), share, log(share), is_open, precision)


def total_volatility_of(moneyness: Real, log_price: Real) -> Real:
    """The same from ln(K/F), and the logarithm of the time value over the discounted forward."""
    log_share = log_price - smaller(moneyness, 0.0)
    return _total_volatility_at(abs(moneyness), exp(log_share), log_share, log_share < 0.0, 1e-6)


@traced
def _total_volatility_at(distance: Real, share: Real, log_share: Real, is_open: Flags, precision: float) -> Real:
    """The same from the `distance` |ln(F/K)| and the time value's share of min(F, K), which may have underflowed.

    The logarithm of the time value is concave in σ√T, so Halley's method climbs safely from a lower bound. It converges
    cubically, so after a relative step below `precision` the error is about the cube of that.
    """
    target = log_share + math.log(_ROOT_TWO_PI)
    near_the_money = _ROOT_TWO_PI * share * exp(-0.5 * distance)
    total = larger(near_the_money, distance / sqrt(distance - 2.0 * log_share))
    iterations = 0
    while any_lane(is_open) & (iterations < _MOST_ITERATIONS):
        z = distance / total
        near, far = z - 0.5 * total, z + 0.5 * total
        near_ratio = mills_ratio(abs(near))
        if any_lane(near < 0.0):
            near_ratio = where(near < 0.0, 1.0 / density(near) - near_ratio, near_ratio)
        value_over_vega = near_ratio - mills_ratio(far)
        newton = (target + 0.5 * near * near - log(value_over_vega)) * value_over_vega
        curvature = near * far / total - 1.0 / value_over_vega  # the logarithm's second derivative over its first
        step = where(is_open, newton / larger(1.0 + 0.5 * newton * curvature, 0.4), 0.0)
        total = total + step
        is_open = abs(step) > precision * total
        iterations = iterations + 1
    return total
