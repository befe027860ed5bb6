"""The distribution of the spot at one expiry over its forward, as a mixture of lognormals.

No weight is negative, so prices are convex in the strike by construction. The idea is from Buehler, Horvath, Kratsios,
Limmer and Saqur (2026).

`moneyness` is ln(K/F), and a total volatility is σ√T. A price is that of the option that is out of the money, over the
discounted forward.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr

from gpupricer.arrays import Floats
from gpupricer.kernels.formulas.black import total_volatility_at

_ROOT_HALF = math.sqrt(0.5)
_NEGLIGIBLE = -60.0  # as a logarithm, even beside the range of the weights
WIDEST = 14.0  # at this total volatility a price is all but its upper bound


class Mixture(NamedTuple):
    """The components lie along the last axis. Any other axis goes with the moneyness."""

    weights: Floats
    centres: Floats  # the logarithms of their means
    widths: Floats  # their total volatilities

    def component_prices(self, moneyness: Floats) -> tuple[Floats, Floats]:
        """The logarithm of a scale for each strike, and each component's price in that scale.

        So even the furthest strike has a price that does not underflow, and with it a volatility.
        """
        moneyness = moneyness[..., None]
        gaps = (moneyness - self.centres) * np.where(moneyness < 0, -1.0, 1.0)  # negative in the money
        near = np.abs(gaps) / self.widths - 0.5 * self.widths
        log_scale = -0.5 * np.maximum((near * (gaps > 0)).min(axis=-1, keepdims=True), 0.0) ** 2
        # Most components are too far from most strikes to have any time value there.
        is_felt = near < np.sqrt(-2 * (_NEGLIGIBLE + log_scale))
        means, strikes = np.exp(self.centres), np.exp(moneyness)
        prices = np.zeros(is_felt.shape)
        far, exponents = near + self.widths, -0.5 * near * near - log_scale
        prices[is_felt] = np.exp(exponents[is_felt]) * _scaled_time_value(near[is_felt], far[is_felt])
        prices *= np.minimum(strikes, means)
        prices += np.abs(means - strikes) * (gaps < 0)
        return log_scale[..., 0], prices

    def log_price(self, moneyness: Floats) -> Floats:
        log_scale, prices = self.component_prices(moneyness)
        return np.asarray(log_scale + np.log(np.vecdot(prices, self.weights)))

    def log_tail(self, moneyness: Floats, side: Floats) -> Floats:
        """Of the probability to end above the strike, or below it where `side` is -1."""
        return self._log_mean(log_ndtr(-side[..., None] * self._scores(moneyness)))

    def log_density(self, moneyness: Floats) -> Floats:
        """Per unit of K/F, and not of its logarithm."""
        exponents = -0.5 * self._scores(moneyness) ** 2 - np.log(math.sqrt(2 * math.pi) * self.widths)
        return self._log_mean(exponents) - moneyness

    def reweighted(self, weights: Floats) -> "Mixture":
        """With a mass and a mean of 1, by scaling the weights above the forward against those below."""
        excess = weights * np.expm1(self.centres)
        weights = weights * np.sqrt(-excess[excess < 0].sum() / excess[excess > 0].sum()) ** np.sign(excess)
        return self._replace(weights=weights / weights.sum())

    def widened(self, variance: Floats | float) -> "Mixture":
        """After one more lognormal move, which raises every price."""
        return self._replace(widths=np.sqrt(self.widths**2 + np.asarray(variance)[..., None]))

    def raised(self, power: Floats) -> "Mixture":
        """The distribution of this power of the spot, with a mean of 1 again. Every price rises with the power."""
        widths = power[..., None] * self.widths
        centres = power[..., None] * (self.centres - 0.5 * self.widths**2) + 0.5 * widths**2
        return Mixture(self.weights, centres - np.log(np.exp(centres) @ self.weights)[..., None], widths)

    def _scores(self, moneyness: Floats) -> Floats:
        return np.asarray((moneyness[..., None] - self.centres) / self.widths + 0.5 * self.widths)

    def _log_mean(self, exponents: Floats) -> Floats:
        largest = exponents.max(axis=-1)
        return np.asarray(largest + np.log(np.vecdot(np.exp(exponents - largest[..., None]), self.weights)))


def _scaled_time_value(near: Floats, far: Floats) -> Floats:
    """Black's over min(F, K)·exp(-near²/2), where `near` and `far` are |ln(F/K)| / σ√T ∓ σ√T / 2."""
    return np.asarray(0.5 * np.maximum(erfcx(_ROOT_HALF * near) - erfcx(_ROOT_HALF * far), 1e-100))


def black_log_prices(moneyness: Floats, total_volatility: Floats) -> Floats:
    near = np.abs(moneyness) / total_volatility - 0.5 * total_volatility
    return np.asarray(
        np.minimum(moneyness, 0.0) - 0.5 * near**2 + np.log(_scaled_time_value(near, near + total_volatility))
    )


def black_prices(moneyness: Floats, total_volatility: Floats) -> Floats:
    """A total volatility of 0 gives 0, and an endless one gives a price without a limit."""
    is_usual = (total_volatility > 0) & (total_volatility < math.inf)
    log_prices = black_log_prices(moneyness, np.where(is_usual, np.minimum(total_volatility, WIDEST), 1.0))
    return np.where(is_usual, np.exp(log_prices), total_volatility)


def black_total_volatilities(moneyness: Floats, log_prices: Floats) -> Floats:
    log_shares = log_prices - np.minimum(moneyness, 0.0)
    with np.errstate(all="ignore"):
        return np.asarray(total_volatility_at(np.abs(moneyness), np.exp(log_shares), log_shares, log_shares < 0, 1e-6))
