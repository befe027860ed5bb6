"""The weights that keep a stale quote from pulling a fit."""

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.kernels.robust_fits import student_weight
from gpupricer.kernels.smiles import costs


def belief(miss: Floats) -> Floats:
    """A quote that is missed by much more than 1 no longer pulls at all."""
    return np.asarray(costs.belief(miss))


def student_costs(misses: Floats, freedom: Floats | float = 4.0) -> Floats:
    """Minus twice the log density of Student's t, which is about the square of a small miss. Cauchy's has 1 degree."""
    return np.asarray((freedom + 1) * np.log1p(misses**2 / freedom))


def student_weights(misses: Floats, freedom: Floats | float = 4.0) -> Floats:
    return np.asarray(student_weight(misses, freedom))
