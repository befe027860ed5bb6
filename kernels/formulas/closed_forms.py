"""The rarer closed forms: other payoffs at expiry, digitals paid at the first touch, perpetuals, and certainties.

The touch is from Reiner and Rubinstein, "Unscrambling the Binary Code" (1991), and the perpetual from Merton, "Theory
of Rational Option Pricing" (1973).
"""

import math

from gpupricer import lanes
from gpupricer.kernels.formulas.answers import Answer, completed, differentiated
from gpupricer.kernels.formulas.bounds import best_along_forward
from gpupricer.kernels.formulas.exercise import as_puts
from gpupricer.kernels.terms.contract import Contract, with_rate_moved
from gpupricer.lanes import Real, density, exp, floor, larger, log, mills_ratio, scaled_cdf, sqrt, where
from gpupricer.model.payoffs import BETWEEN, payoff_of

# A strike of 0 lies this far away in logarithms, so that the slopes there are 0 and not 0·∞.
_FURTHEST = 1e6


def at_expiry(contract: Contract) -> Real:
    """The sum over the pieces of the cash times the probability of ending there, and the shares times that under the
    stock's own measure.
    """
    payoff, total_volatility, expiry = payoff_of(contract), contract.total_volatility, contract.expiry
    strikes = payoff.strike, payoff.upper_strike
    distances = [(_log_ratio(strike, contract.spot) - contract.carry * expiry) / total_volatility for strike in strikes]

    def expected(amounts: tuple[Real, ...], shift: Real) -> Real:
        low, high = (distance + shift for distance in distances)
        (below_low, above_low), (below_high, above_high) = _probabilities(low), _probabilities(high)
        between = where(low > 0.0, above_low - above_high, below_high - below_low)  # from the nearer tail
        return amounts[0] * below_low + amounts[1] * between + amounts[2] * above_high

    cash = exp(-contract.rate * expiry) * expected(payoff.cash, 0.5 * total_volatility)
    shares = exp(-contract.dividend_yield * expiry) * expected(payoff.shares, -0.5 * total_volatility)
    return larger(0.0, cash + shares * contract.spot)


def at_first_touch(contract: Contract) -> Real:
    """The payment at the nearer strike times E[exp(-rτ); τ ≤ T], for the time τ at which the spot first gets there.

    With the drift μ of ln S `towards` the strike, `speed` is √(μ² + 2rσ²), and `decay` is (speed - μ) / σ².
    """
    payoff, expiry, total_volatility = payoff_of(contract), contract.expiry, contract.total_volatility
    variance = contract.volatility * contract.volatility
    is_below = contract.spot < payoff.strike
    barrier, side = where(is_below, payoff.strike, payoff.upper_strike), where(is_below, 1.0, -1.0)
    distance = side * _log_ratio(barrier, contract.spot)
    towards = side * (contract.carry - 0.5 * variance)
    # The price is even in the speed, so its slopes are finite where that is 0. A floor lets the chain rule see it.
    speed = sqrt(larger(towards * towards + 2.0 * contract.rate * variance, 0.0) + 1e-14 * variance / expiry)
    decay = where(towards > 0.0, 2.0 * contract.rate / (towards + speed), (speed - towards) / variance)
    # Both terms have this density, once their large factors are taken into it.
    late = (distance - speed * expiry) / total_volatility
    common_density = density(late, -distance * decay)
    tail = common_density * mills_ratio(abs(late))
    direct = where(late < 0.0, exp(-distance * decay) - tail, tail)
    touch = direct + common_density * mills_ratio((distance + speed * expiry) / total_volatility)
    now: Real = payoff.at(contract.spot, lanes)
    payment: Real = payoff.line(BETWEEN, barrier)
    return where(now > 0.0, now, payment * touch)


def _probabilities(x: Real) -> tuple[Real, Real]:
    """N(x) and N(-x)."""
    return scaled_cdf(x, density(x), 1.0), scaled_cdf(-x, density(x), 1.0)


def _log_ratio(strike: Real, spot: Real) -> Real:
    return where(strike > 0.0, -log(spot / strike), -_FURTHEST)


def perpetual_powers(rate: Real, dividend_yield: Real, volatility: Real) -> tuple[Real, Real]:
    """The roots of σ²β(β - 1)/2 + (r - q)β = r, the lower first, in the forms that do not cancel."""
    volatility = larger(volatility, 1e-12)
    variance = volatility * volatility
    drift = rate - dividend_yield - 0.5 * variance
    root = sqrt(drift * drift + 2.0 * rate * variance)
    gentle = where(rate == 0.0, 0.0, 2.0 * rate / (drift - root))
    return where(drift > 0.0, -(drift + root) / variance, gentle), 2.0 * rate / (drift + root)


def perpetual(contract: Contract) -> Real:
    """Where a put is held its value is a power of the spot. NaN or infinite where waiting gains without limit."""
    spot, strike, rate, dividend_yield = as_puts(contract)

    def held(power: Real) -> tuple[Real, Real]:
        """The boundary at which that power meets the payoff smoothly, and its value at the spot."""
        boundary = strike * power / (power - 1.0)
        return boundary, strike / (1.0 - power) * where(power == 0.0, 1.0, exp(power * log(spot / boundary)))

    steep, shallow = perpetual_powers(rate, dividend_yield, contract.volatility)
    (upper, above), (lower, below) = held(steep), held(shallow)
    # Only a negative rate makes it pay to wait at low spots too.
    price = where(spot > upper, above, where((rate < 0.0) & (spot < lower), below, strike - spot))
    return where(strike > 0.0, where((rate < 0.0) & ~(steep < 0.0), math.nan, price), 0.0)


def endless(contract: Contract) -> Answer:
    """A perpetual with its Greeks. At a spot of 0 they are their limits."""
    spot = where(contract.spot > 0.0, contract.spot, 1e-9 * contract.strike)
    return differentiated(perpetual, contract._replace(spot=spot))._replace(price=perpetual(contract))


def deterministic(contract: Contract, price: Real) -> Answer:
    """The Greeks of `best_along_forward`, by differences, since it has kinks just where users put the spot."""
    spot = contract.spot
    scale = where(spot > 0.0, spot, where(contract.strike > 0.0, contract.strike, 1.0))

    def slopes(step: Real) -> tuple[Real, Real]:
        below, above = (best_along_forward(contract._replace(spot=spot + move)) for move in (-step, step))
        right = (above - price) / step
        return where(spot > 0.0, (price - below) / step, right), right

    # At a kink delta is the mean of the two slopes, at a jump it is that of the pieces, and gamma is 0 at both.
    left, right = slopes(2.0**-24 * scale)
    is_jump = abs(right - left) * scale > 1e3 * larger(larger(scale, contract.payout), price)
    delta = where(is_jump, where(abs(left) < abs(right), left, right), 0.5 * (left + right))
    left, right = slopes(1e-4 * scale)
    change = abs(right - left)
    gamma = where((change < 0.01 * abs(right)) & (change * scale > 1e-9 * price), (right - left) / (1e-4 * scale), 0.0)
    lower, higher = (best_along_forward(with_rate_moved(contract, move)) for move in (-1e-6, 1e-6))
    return completed(contract, price, floor(delta * 1e8 + 0.5) / 1e8, gamma, 0.0, (higher - lower) / 2e-6)
