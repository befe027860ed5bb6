"""The yield at which an expiry's near-the-money calls and puts imply the same volatility, for `implied_chain`.

It needs only a few rows of each expiry and no spreads, so that it can be found across the partitions of a large frame.
The unknown is the yield times the expiry. Unlike a forward, that can be shared by rows that are quoted at other spots.
"""

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.batch.options import OptionKeywords
from gpupricer.fitting.pairs import LEAST_PAIRS, Pairs, Quoted
from gpupricer.market.terms import Terms
from gpupricer.market.valuation import implied

_MOST_PASSES, _AGREEMENT = 12, 1e-5
_LONGEST_STEP = 0.2  # of the logarithm of the forward


def implied_yields(groups: Ints, terms: Terms, quotes: Floats, options: OptionKeywords) -> Floats:
    """For each group: NaN if it has too few pairs, or if no yield reconciles them. The terms have none."""
    terms = terms.as_arrays()
    quoted = Quoted.of(groups, terms, quotes).near(terms.numbers("spot"))
    pairs = Pairs.among(quoted, groups.max(initial=-1) + 1).around_forwards()
    expiries, quoted = pairs.medians(pairs.mean(pairs.quoted.expiries)), pairs.quoted
    if not len(quoted.rows):
        return expiries
    given = terms.take(quoted.rows)
    with np.errstate(all="ignore"):  # a first guess, as if the options were European
        delivered = quoted.quotes * np.exp(given.numbers("rate") * quoted.expiries)
        shares = (delivered + quoted.strikes * (quoted.signs > 0)) / given.forwards_at(0.0)
        first_guess = -np.log(pairs.medians(pairs.call_less_put(shares)))
    return _reconciled(pairs, terms, expiries, first_guess, options) / expiries


def _reconciled(pairs: Pairs, terms: Terms, expiries: Floats, current: Floats, options: OptionKeywords) -> Floats:
    """Each group's yield times its expiry, by the secant method on the median gap between the volatilities."""
    slopes = np.sqrt(2 * np.pi / expiries)  # at the money, a European call's and put's volatilities part at this rate
    found, last, last_gaps = np.full((3, pairs.group_count), np.nan)
    for _ in range(_MOST_PASSES):
        if not len((pairs := pairs.take(np.isfinite(current)[pairs.groups])).groups):
            break
        given = terms.take(pairs.quoted.rows)
        given = given.but(forward=given.forwards_at((current / expiries)[pairs.quoted.groups]))
        gaps = pairs.medians(pairs.call_less_put(implied(given, pairs.quoted.quotes, options).volatility), LEAST_PAIRS)
        with np.errstate(all="ignore"):
            secants = (gaps - last_gaps) / (current - last)
        slopes = np.where((secants >= slopes / 10) & (secants <= slopes * 10), secants, slopes)
        found = np.where(np.abs(gaps) <= _AGREEMENT, current, found)
        last, last_gaps = current, gaps
        current = np.where(np.isnan(found), current - np.clip(gaps / slopes, -_LONGEST_STEP, _LONGEST_STEP), np.nan)
    return np.asarray(np.where(np.isnan(found) & (np.abs(last_gaps) <= 100 * _AGREEMENT), last, found))
