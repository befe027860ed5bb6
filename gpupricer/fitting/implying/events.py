"""The deviations of events that leave the rest of the term structure smoothest.

At the money, an expiry's variance for a year is u(T) + Σ e²/T, over the events before it. The other days' variance u is
taken to be a Gaussian process in ln T, and each e² to be a common one plus a smaller part of its own. All is then
linear and Gaussian (Rasmussen and Williams, 2006, section 2.7). How far u bends, and how much single days differ, are
not known: several sizes of each are tried, and count by how well they explain the quotes.
"""

import itertools

import numpy as np

from gpupricer.arrays import Floats

_LENGTH = 2.0  # in ln T, over which the other days' variance changes
_BENDS = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0)  # of u, as shares of it
_UNEVEN_DAYS = (0.0, 0.1, 0.3, 1.0)  # how far an expiry's variance may be off, in days of the others'
_OWN_PART = 0.5  # of the common variance
_VAGUE = 10.0  # times the largest variance that there is
_LEAST_ERROR = 1e-3  # of a quoted variance, as a share


def event_variances(times: Floats, variances: Floats, errors: Floats, is_before: Floats) -> tuple[Floats, Floats]:
    """Each event's variance, and its standard error, from each expiry's total variance and the error of that.

    `is_before` is (expiries, events). Events that the expiries cannot tell apart get the same variance.
    """
    level = float(np.median(variances / times))
    yearly, by_event = variances / times / level, is_before / (times * level)[:, None]
    apart = np.sqrt(5) * np.abs(np.subtract.outer(np.log(times), np.log(times))) / _LENGTH
    matern = (1 + apart + apart**2 / 3) * np.exp(-apart)
    noise = np.hypot(errors, _LEAST_ERROR * variances) / times / level
    others = np.array(
        [
            _VAGUE**2 + bend**2 * matern + np.diag(noise**2 + (days / (365 * times)) ** 2)
            for bend, days in itertools.product(_BENDS, _UNEVEN_DAYS)
        ]
    )
    found, common = np.zeros(is_before.shape[1]), 0.0
    for _ in range(2):  # the first turn finds the common variance, which sets how far each may be from it
        prior = (_VAGUE * variances.max()) ** 2 + (_OWN_PART * common) ** 2 * np.eye(len(found))
        covariances = others + by_event @ prior @ by_event.T
        gains = np.linalg.solve(covariances, (by_event @ prior)[None])
        means, spreads = yearly @ gains, np.diagonal(prior - prior @ by_event.T @ gains, axis1=1, axis2=2)
        costs = np.linalg.solve(covariances, yearly) @ yearly + np.linalg.slogdet(covariances)[1]
        shares = np.exp(-0.5 * (costs - costs.min()))
        found = np.average(means, axis=0, weights=shares)
        common = max(float(found.mean()), 0.0)
    return found, np.sqrt(np.average(np.maximum(spreads, 0.0) + (means - found) ** 2, axis=0, weights=shares))
