"""The weights that keep a stale quote from pulling a fit."""

import numpy as np

from gpupricer.arrays import Floats


def belief(miss: Floats) -> Floats:
    """Geman and McClure's weight: a quote that is missed by much more than 1 no longer pulls at all."""
    return np.asarray((1 + np.maximum(miss, 0.0) ** 2) ** -2)


def student_costs(misses: Floats, freedom: Floats | float = 4.0) -> Floats:
    """Minus twice the log density of Student's t, which is about the square of a small miss. Cauchy's has 1 degree."""
    return np.asarray((freedom + 1) * np.log1p(misses**2 / freedom))


def student_weights(misses: Floats, freedom: Floats | float = 4.0) -> Floats:
    """With these, least squares takes a step that lowers that cost."""
    return np.asarray((freedom + 1) / (freedom + misses**2))
