"""The distribution of the spot at one expiry over its forward, as a mixture of lognormals.

No weight is negative, so prices are convex in the strike by construction. The idea is from Buehler, Horvath, Kratsios,
Limmer and Saqur (2026).

`moneyness` is ln(K/F), and a total volatility is σ√T. A price is that of the option that is out of the money, over the
discounted forward.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from gpupricer.arrays import Floats
from gpupricer.backends import run_routine
from gpupricer.kernels.smiles.lognormals import Lognormal, price_components, rebalance_table
from gpupricer.kernels.smiles.surface import WIDEST, invert_black

_ROOT_HALF = math.sqrt(0.5)


class Mixture(NamedTuple):
    """Each array has a value for each component."""

    weights: Floats
    centres: Floats  # the logarithms of their means
    widths: Floats  # their total volatilities

    def component_prices(self, moneyness: Floats) -> tuple[Floats, Floats]:
        """The logarithm of a scale for each strike, and a row with each component's price in that scale."""
        strikes, size = len(moneyness), len(self.centres)
        log_scales, prices = np.empty(strikes), np.empty((strikes, size))
        run_routine(price_components, size, np.array(self), strikes, np.array(moneyness), log_scales, prices)
        return log_scales, prices

    def log_price(self, moneyness: Floats) -> Floats:
        log_scales, prices = self.component_prices(moneyness)
        return np.asarray(log_scales + np.log(prices @ self.weights))

    def reweighted(self, weights: Floats) -> "Mixture":
        """With about these weights, and a mass and a mean of 1."""
        table = np.array([weights, self.centres, self.widths])
        run_routine(rebalance_table, len(weights), table)
        return self._replace(weights=table[0])

    def raised(self, power: float) -> "Mixture":
        """The distribution of this power of the spot, with a mean of 1 again. Every price rises with the power."""
        centres, widths = map(np.asarray, Lognormal(self.centres, self.widths).raised(power))
        return Mixture(self.weights, centres - math.log(np.exp(centres) @ self.weights), widths)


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
    found = np.array(log_prices, dtype=np.float64)
    run_routine(invert_black, len(found), np.array(moneyness, dtype=np.float64), found)
    return found
