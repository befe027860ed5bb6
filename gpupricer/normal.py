"""The standard normal distribution."""

import numpy as np

from gpupricer.contracts import Floats


def density(x: Floats) -> Floats:
    return np.asarray(np.exp(-0.5 * x * x) / np.sqrt(2 * np.pi))


def cdf(x: Floats) -> Floats:
    from scipy.special import ndtr  # importing it takes longer than most calls

    return np.asarray(ndtr(x))
