"""The law of the spot at one expiry over its forward, as a mixture of lognormals. Strikes are logarithms of that ratio.

No weight is negative, so prices are convex in the strike by construction. The idea is from Buehler, Horvath, Kratsios,
Limmer and Saqur (2026).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, log_ndtr

from gpupricer.arrays import Floats
from gpupricer.kernels.formulas.black import deviation_at

_ROOT_HALF = math.sqrt(0.5)
_NEGLIGIBLE = -60.0  # as a logarithm, even beside the range of the weights
WIDEST = 14.0  # at this deviation a price is all but its upper bound


class Mixture(NamedTuple):
    """The components lie along the last axis. Any other axis goes with the strikes."""

    weights: Floats
    centres: Floats  # the logarithms of their means
    widths: Floats  # their standard deviations in the logarithm

    @staticmethod
    def lognormal(deviation: Floats) -> "Mixture":
        return Mixture(np.ones(1), np.zeros(1), deviation[..., None])

    def parts(self, strikes: Floats) -> tuple[Floats, Floats]:
        """What each component pays for the option that is out of the money; over a scale, whose logarithm comes first.

        So even the furthest strike has a price, and with it a volatility.
        """
        strikes = strikes[..., None]
        gaps = np.where(strikes < 0, self.centres - strikes, strikes - self.centres)
        away = np.abs(gaps) / self.widths
        near, far = away - 0.5 * self.widths, away + 0.5 * self.widths
        log_scale = -0.5 * np.maximum(np.where(gaps > 0, near, 0.0).min(axis=-1, keepdims=True), 0.0) ** 2
        exponents, means, levels = -0.5 * near * near - log_scale, np.exp(self.centres), np.exp(strikes)
        # Most components are too far from most strikes to have any time value there.
        is_felt, time_values = (exponents > _NEGLIGIBLE) | (near < 0), np.zeros(exponents.shape)
        spread = erfcx(_ROOT_HALF * near[is_felt]) - erfcx(_ROOT_HALF * far[is_felt])
        time_values[is_felt] = 0.5 * np.exp(exponents[is_felt]) * np.maximum(spread, 1e-100)
        return log_scale[..., 0], np.minimum(levels, means) * time_values + (gaps < 0) * np.abs(means - levels)

    def log_price(self, strikes: Floats) -> Floats:
        log_scale, parts = self.parts(strikes)
        return np.asarray(log_scale + np.log(np.vecdot(parts, self.weights)))

    def log_tail(self, strikes: Floats, side: Floats) -> Floats:
        """Of the chance to end above the strike, or below it where `side` is -1."""
        return self._log_mean(log_ndtr(-side[..., None] * self._scores(strikes)))

    def log_density(self, strikes: Floats) -> Floats:
        """Over the ratio itself, and not its logarithm."""
        exponents = -0.5 * self._scores(strikes) ** 2 - np.log(math.sqrt(2 * math.pi) * self.widths)
        return self._log_mean(exponents) - strikes

    def widened(self, variance: Floats | float) -> "Mixture":
        """After one more lognormal move, which raises every price."""
        return self._replace(widths=np.sqrt(self.widths**2 + np.asarray(variance)[..., None]))

    def raised(self, power: Floats) -> "Mixture":
        """The law of this power of the ratio. Every price rises with the power."""
        widths = power[..., None] * self.widths
        centres = power[..., None] * (self.centres - 0.5 * self.widths**2) + 0.5 * widths**2
        return Mixture(self.weights, centres, widths).normalised()

    def normalised(self) -> "Mixture":
        """With a mass of 1 and a mean of 1."""
        weights = self.weights / self.weights.sum()
        return Mixture(weights, self.centres - np.log(np.exp(self.centres) @ weights)[..., None], self.widths)

    def _scores(self, strikes: Floats) -> Floats:
        return np.asarray((strikes[..., None] - self.centres) / self.widths + 0.5 * self.widths)

    def _log_mean(self, exponents: Floats) -> Floats:
        largest = exponents.max(axis=-1)
        return np.asarray(largest + np.log(np.vecdot(np.exp(exponents - largest[..., None]), self.weights)))


def black_prices(strikes: Floats, deviations: Floats) -> Floats:
    """Of the options that are out of the money. A deviation of 0 gives 0, and an endless one has no limit."""
    is_usual = (deviations > 0) & (deviations < math.inf)
    log_prices = Mixture.lognormal(np.where(is_usual, np.minimum(deviations, WIDEST), 1.0)).log_price(strikes)
    return np.where(is_usual, np.exp(log_prices), deviations)


def black_deviations(strikes: Floats, log_prices: Floats) -> Floats:
    log_shares = log_prices - np.minimum(strikes, 0.0)
    with np.errstate(all="ignore"):
        return np.asarray(deviation_at(np.abs(strikes), np.exp(log_shares), log_shares, log_shares < 0, 1e-6))
