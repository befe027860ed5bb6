"""The weight that keeps a stale quote from pulling a fit."""

import numpy as np

from gpupricer.arrays import Floats


def belief(miss: Floats) -> Floats:
    """Geman and McClure's weight: a quote that is missed by much more than 1 no longer pulls at all."""
    return np.asarray((1 + np.maximum(miss, 0.0) ** 2) ** -2)
