"""The standard normal distribution."""

import math

import numpy as np

from gpupricer.contracts import Floats

# Importing scipy would be a third of the time of a command that prices one contract.
_FEW, _ERFC = 256, np.frompyfunc(math.erfc, 1, 1)


def density(x: Floats) -> Floats:
    return np.asarray(np.exp(-0.5 * x * x) / np.sqrt(2 * np.pi))


def cdf(x: Floats) -> Floats:
    if np.size(x) <= _FEW:
        return np.asarray(0.5 * np.asarray(_ERFC(x * -math.sqrt(0.5)), dtype=np.float64))
    from scipy.special import ndtr

    return np.asarray(ndtr(x))
