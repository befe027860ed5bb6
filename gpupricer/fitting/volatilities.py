"""The second half of a fit: the volatilities at each row's bid and ask, and on the smile that is fitted to those.

The pricer takes all snapshots in one batch. Its volatilities are those of each row's own exercise style and dividends,
so to the smiles every quote is a European one.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.backends import usable_cores
from gpupricer.batch.options import OptionKeywords
from gpupricer.fitting.bands import VolatilityQuotes
from gpupricer.fitting.blas import single_threaded_blas
from gpupricer.fitting.quotes import QuotedChain
from gpupricer.fitting.smiles import fitted_distributions
from gpupricer.groups import codes_of, medians, members_of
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
    quotes = VolatilityQuotes(moneyness, np.minimum(low, high), high, _spreads(chain, forwards), is_out)
    is_quoted, is_own_underlying = (low > 0) | (high < np.inf), terms.is_on_future | ~chain.follows_spot
    volatility, sources = np.full(terms.count, np.nan), np.zeros(terms.count, dtype=np.intp)

    def fit_snapshot(rows: Ints) -> Distributions | None:
        rows = rows[is_open[rows]]
        expiries, leaders, places = np.unique(listed_expiry[rows], return_index=True, return_inverse=True)
        by_expiry = (rows[each] for each in members_of(places))
        listed = [quotes.take(each[is_quoted[each]]) for each in by_expiry]
        times, are_futures = clock_years[rows[leaders]], bool(is_own_underlying[rows].all())
        distributions, found = fitted_distributions(expiries, times, listed, are_futures=are_futures)
        if distributions is not None:
            # A call and a put share their strike's volatility.
            _, firsts, points = np.unique(codes_of(places, moneyness[rows]), return_index=True, return_inverse=True)
            on_clock = distributions._replace(expiries=times[expiries.searchsorted(distributions.expiries)])
            totals = on_clock.total_volatility(moneyness[rows[firsts]], times[places[firsts]])
            at_points = np.minimum(totals / np.sqrt(times[places[firsts]]), HIGHEST_VOLATILITY)
            volatility[rows], sources[rows] = at_points[points], np.array(found)[places]
        return distributions

    members = members_of(snapshots)
    threads = min(options.get("threads") or usable_cores(), len(members))
    with single_threaded_blas(), ThreadPoolExecutor(max(threads, 1), thread_name_prefix="gpupricer") as pool:
        distributions = list(pool.map(fit_snapshot, members) if threads > 1 else map(fit_snapshot, members))
    bid = np.where(sides.is_single, np.nan, bid)
    return FittedSmiles(bid, ask, moneyness, listed_expiry, volatility, sources, distributions)


@np.errstate(all="ignore")
def _spreads(chain: QuotedChain, forwards: Floats) -> Floats:
    """Over the discounted forward; 0 where there is no ask."""
    growth = np.exp(chain.terms.numbers("rate") * chain.terms.numbers("expiry"))
    return np.nan_to_num((chain.sides.ask - np.nan_to_num(chain.sides.bid)) * growth / forwards, posinf=0.0)
