"""Each expiry's total variance at the forward, from the few quotes nearest to it."""

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.batch.options import OptionKeywords
from gpupricer.fitting.quotes import QuotedChain
from gpupricer.groups import members_of, ranks
from gpupricer.market.valuation import implied
from gpupricer.market.volatility import moneyness_of

_NEAREST = 4  # strikes on each side
_FURTHEST = 1.0  # in total volatilities. Without a quote so near, the level at the forward would be a guess.
_OF_SPREAD, _OF_SINGLE = 0.3, 0.02  # a mid's error as a share of its spread, and a single price's as a share of it


def at_the_money_variances(chain: QuotedChain, forwards: Floats, options: OptionKeywords) -> tuple[Floats, Floats]:
    """For each group, without the variance of the terms' events; and its error. NaN where quotes are lacking."""
    terms, sides, groups = chain.terms, chain.sides, chain.grouping.groups
    moneyness = moneyness_of(terms.numbers("strike"), forwards)
    is_out = (terms.signs > 0) == (moneyness >= 0)
    is_quoted = np.isfinite(sides.middle + moneyness) & (terms.signs != 0) & (terms.numbers("expiry") > 0)
    halves = 2 * groups + (moneyness >= 0)
    is_quoted &= is_out | (np.bincount(halves, is_quoted & is_out)[halves] == 0)
    rows = np.flatnonzero(is_quoted & (ranks(halves, np.where(is_quoted, np.abs(moneyness), np.inf)) < _NEAREST))

    near = terms.take(rows)
    doubts = np.where(sides.is_single, _OF_SINGLE * sides.middle, _OF_SPREAD * (sides.ask - sides.bid))[rows]
    mids, higher = (implied(near, sides.middle[rows] + each, options).volatility for each in (0.0, doubts))
    totals, errors = np.array([mids, higher - mids]) * np.sqrt(near.clock_years)
    found = np.full((2, chain.grouping.group_count), np.nan)
    known = np.flatnonzero(np.isfinite(errors))
    for members in (known[each] for each in members_of(groups[rows[known]])):
        distances = moneyness[rows[members]] / np.median(totals[members])
        if np.abs(distances).min() <= _FURTHEST:
            total, error = _at_zero(distances, totals[members], errors[members] + 1e-4 * totals[members])
            found[:, groups[rows[members[0]]]] = total**2, 2 * total * error
    return found[0], found[1]


def _at_zero(distances: Floats, totals: Floats, errors: Floats) -> tuple[float, float]:
    """Of a parabola whose slope and bend are drawn to 0, and which is loose far from the money."""
    usual = np.median(totals)
    errors = np.hypot(errors, 0.01 * usual * np.abs(distances) ** 3)
    powers = np.vander(distances, 3, increasing=True)
    for _ in range(2):  # the second turn passes over a stale quote
        design = powers / errors[:, None]
        covariance = np.linalg.inv(design.T @ design + np.diag([0.0, 0.3**-2, 0.1**-2]) / usual**2)
        coefficients = covariance @ design.T @ (totals / errors)
        errors = np.maximum(errors, np.abs(powers @ coefficients - totals))
    return float(coefficients[0]), float(np.sqrt(covariance[0, 0]))
