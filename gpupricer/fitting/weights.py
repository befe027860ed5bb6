"""The mixture of one expiry on one grid. kernels/smiles/ has the method."""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Mask
from gpupricer.backends import run_routine
from gpupricer.fitting.bands import Bands
from gpupricer.fitting.components import ComponentGrid
from gpupricer.fitting.order import Limits
from gpupricer.kernels.smiles.expiry import fit_expiry
from gpupricer.market.mixture import Mixture

_LOOSENING = 0.3  # of the roughness's cost, for each time that the grid has been made finer
_MOST_STEPS, _STEPS_FOR_REFINEMENT = 30, 10  # with hinges; and more for each of those times


class ExpiryFit(NamedTuple):
    mixture: Mixture
    misses: Floats  # of each band, in its scale, and negative inside
    log_prices: Floats  # at the limits

    @property
    def missed(self) -> int:
        return int(np.count_nonzero(self.misses > 0))


def fitted_expiry(bands: Bands, grid: ComponentGrid, limits: Limits, is_vouched: Mask | bool = False) -> ExpiryFit:
    """A band that is vouched for keeps its trust, however far it is missed."""
    components, refinements, count = grid.components(), len(grid.dense), len(bands.moneyness)
    weights, misses, log_prices = (np.empty(each) for each in (components.shape[1], count, len(limits.moneyness)))
    run_routine(
        fit_expiry,
        len(weights),
        components,
        np.array([grid.total_volatility, *bands.ends, *bands.end_volatilities, _LOOSENING**refinements]),
        count,
        np.array([bands.moneyness, bands.low, bands.high, bands.scale, bands.trust, np.full(count, is_vouched)]),
        len(log_prices),
        np.array(limits),
        _MOST_STEPS + _STEPS_FOR_REFINEMENT * refinements,
        weights,
        misses,
        log_prices,
    )
    return ExpiryFit(Mixture(weights, components[0], components[1]), misses, log_prices)
