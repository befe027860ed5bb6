"""The second half of a fit: the volatilities at each row's bid and ask, and on the smile that is fitted to those.

The pricer takes all snapshots in one batch. Its volatilities are those of each row's own exercise style and dividends,
so to the smiles every quote is a European one.
"""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.batch.options import OptionKeywords
from gpupricer.fitting.bands import VolatilityQuotes
from gpupricer.fitting.by_expiry import slices_of
from gpupricer.fitting.quotes import QuotedChain
from gpupricer.fitting.smiles import SmileOrigin, Snapshot, fitted_distributions
from gpupricer.groups import firsts_of, medians, ranks_of_pairs
from gpupricer.market.distributions import Distributions
from gpupricer.market.valuation import implied
from gpupricer.market.volatility import moneyness_of
from gpupricer.model.terms import HIGHEST_VOLATILITY


class FittedSmiles(NamedTuple):
    """Each array has a value for each row."""

    bid_volatility: Floats
    ask_volatility: Floats
    moneyness: Floats
    listed_expiry: Floats  # that of its smile, for rows that are quoted moments apart have expiries of their own
    volatility: Floats
    sources: Ints
    distributions: list[Distributions | None]  # for each snapshot


class _ListedExpiries(NamedTuple):
    """Each array has a value for each listed expiry, in order of snapshot and time."""

    snapshots: Ints
    expiries: Floats
    clock_years: Floats


def fitted_smiles(chain: QuotedChain, forwards: Floats, options: OptionKeywords) -> FittedSmiles:
    (snapshots, groups), terms, sides = chain.grouping, chain.terms, chain.sides
    strike, expiry = terms.numbers("strike"), terms.numbers("expiry")
    moneyness = moneyness_of(strike, forwards)
    is_open = np.isfinite(moneyness) & np.isfinite(strike) & (terms.signs != 0) & (expiry > 0) & (expiry < np.inf)
    listed_expiry = medians(groups[is_open], expiry[is_open], chain.grouping.group_count)[groups]
    clock_years = medians(groups[is_open], terms.clock_years[is_open], chain.grouping.group_count)[groups]

    bid = implied(terms, sides.bid, options).volatility
    ask = implied(terms, np.where(sides.is_single, np.nan, sides.ask), options).volatility
    low = np.nan_to_num(bid * np.sqrt(clock_years))
    high = np.nan_to_num(np.where(sides.is_single, bid, ask) * np.sqrt(clock_years), nan=np.inf)
    is_out = (terms.signs > 0) == (moneyness >= 0)
    quotes = VolatilityQuotes(groups, moneyness, np.minimum(low, high), high, _spreads(chain, forwards), is_out)
    rows, volatility, sources = np.flatnonzero(is_open), np.full(terms.count, np.nan), np.zeros(terms.count, np.intp)
    quotes = quotes.take(rows)._replace(places=ranks_of_pairs(snapshots[rows], listed_expiry[rows]))
    leaders = rows[firsts_of(quotes.places)]
    listing = _ListedExpiries(snapshots[leaders], listed_expiry[leaders], clock_years[leaders])
    has_spot = np.bincount(snapshots, is_open & chain.follows_spot & ~terms.is_on_future, chain.grouping.snapshot_count)
    distributions, volatility[rows], sources[rows] = _on_smiles(quotes, listing, has_spot == 0)
    bid = np.where(sides.is_single, np.nan, bid)
    return FittedSmiles(bid, ask, moneyness, listed_expiry, volatility, sources, distributions)


def _on_smiles(
    quotes: VolatilityQuotes, listing: _ListedExpiries, are_futures: Mask
) -> tuple[list[Distributions | None], Floats, Ints]:
    """Each snapshot's distributions; and each row's volatility, with the origin of its smile."""
    own_places = [range(own.start, own.stop) for own in slices_of(listing.snapshots, len(are_futures))]
    snapshots = list(map(Snapshot, own_places, are_futures.tolist()))
    quoted = quotes.take((quotes.low > 0) | (quotes.high < np.inf))
    distributions, origins = fitted_distributions(snapshots, listing.expiries, listing.clock_years, quoted)

    points = ranks_of_pairs(quotes.places, quotes.moneyness)  # a call and a put share their strike's volatility
    places, moneyness, *_ = quotes.take(firsts_of(points))
    totals, times = np.full(len(places), np.nan), listing.clock_years[places]
    own_points = slices_of(listing.snapshots[places], len(snapshots))
    for listed, found, own in zip(own_places, distributions, own_points, strict=True):
        if found is not None:
            fitted = listed.start + listing.expiries[listed].searchsorted(found.expiries)
            on_clock = found._replace(expiries=listing.clock_years[fitted])
            totals[own] = on_clock.total_volatility(moneyness[own], times[own])
    volatility = np.minimum(totals / np.sqrt(times), HIGHEST_VOLATILITY)[points]
    return distributions, volatility, np.where(np.isnan(volatility), SmileOrigin.OWN, origins[quotes.places])


@np.errstate(all="ignore")
def _spreads(chain: QuotedChain, forwards: Floats) -> Floats:
    """Over the discounted forward; 0 where there is no ask."""
    growth = np.exp(chain.terms.numbers("rate") * chain.terms.numbers("expiry"))
    return np.nan_to_num((chain.sides.ask - np.nan_to_num(chain.sides.bid)) * growth / forwards, posinf=0.0)
