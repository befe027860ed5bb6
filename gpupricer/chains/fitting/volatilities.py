"""The volatilities at each row's bid and ask, and on the smile that is fitted to those.

The engine takes all snapshots in one batch. Its volatilities are those of the row's own exercise style and dividends,
so from here on every quote is a European one.
"""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from gpupricer.arrays import Array, Floats, Ints
from gpupricer.backends import usable_cores
from gpupricer.batch.at_expiry import values_at_expiry
from gpupricer.batch.unused import without_unused
from gpupricer.chains.inputs.underlyings import by_underlying
from gpupricer.chains.quoted_rows import QuotedRows
from gpupricer.chains.signs import signs_of
from gpupricer.groups import codes_of, medians, members_of
from gpupricer.implied import implied_volatility
from gpupricer.model.terms import HIGHEST_VOLATILITY
from gpupricer.smiles.all_expiries import Source, fitted_laws
from gpupricer.smiles.bands import Quotes
from gpupricer.smiles.laws import Laws

_LEAST_STRIKE = 1e-8  # of the forward; one of 0 has no logarithm
_NEAR = 0.02  # of a volatility, for judging whether a smile has missed its quotes altogether


class Fitted(NamedTuple):
    """Each array has a value for each row."""

    bid_volatility: Floats
    ask_volatility: Floats
    volatility: Floats
    sources: Ints
    laws: list[Laws | None]  # for each snapshot


def fitted(rows: QuotedRows, terms: dict[str, Array], forward: Floats, options: Mapping[str, Any]) -> Fitted:
    (chains, groups), sides, expiry = rows.snapshots, rows.sides, rows.numbers("expiry")
    bid, signs = _implied(terms, sides.bid, options), signs_of(terms["kind"])
    ask = np.where(sides.is_single, bid, _implied(terms, np.where(sides.is_single, np.nan, sides.ask), options))
    with np.errstate(all="ignore"):
        strikes = np.log(np.maximum(rows.numbers("strike") / forward, _LEAST_STRIKE))
        growth = np.exp(values_at_expiry("rate", {"rate": terms["rate"], "expiry": expiry}) * expiry)
        spreads = np.nan_to_num((sides.ask - np.nan_to_num(sides.bid)) * growth / forward, posinf=0.0)
        is_open = np.isfinite(strikes + expiry) & (signs != 0) & (expiry > 0)
    times = medians(groups[is_open], expiry[is_open], rows.count)[groups]
    low, high = np.nan_to_num(bid * np.sqrt(times)), np.nan_to_num(ask * np.sqrt(times), nan=np.inf)
    quotes = Quotes(strikes, np.minimum(low, high), high, spreads, (signs > 0) == (strikes >= 0))
    is_quoted = (low > 0) | (high < np.inf)
    volatility, sources = np.full(rows.count, np.nan), np.zeros(rows.count, dtype=np.intp)

    def fit(members: Ints) -> Laws | None:
        members = members[is_open[members]]
        expiries, places = np.unique(times[members], return_inverse=True)
        listed = (members[each] for each in members_of(places))
        laws, found = fitted_laws(expiries, [quotes.take(each[is_quoted[each]]) for each in listed])
        if laws is not None:
            # A call and a put share their strike's volatility.
            _, firsts, points = np.unique(codes_of(places, strikes[members]), return_index=True, return_inverse=True)
            deviations = laws.deviation(strikes[members[firsts]], times[members[firsts]])[points]
            volatility[members] = np.minimum(deviations / np.sqrt(times[members]), HIGHEST_VOLATILITY)
            sources[members] = np.array(found)[places]
        return laws

    snapshots = members_of(chains)
    threads = min(options.get("threads") or usable_cores(), len(snapshots))
    with ThreadPoolExecutor(max(threads, 1), thread_name_prefix="gpupricer") as pool:
        laws = list(pool.map(fit, snapshots) if threads > 1 else map(fit, snapshots))
    is_missed = (volatility < (1 - _NEAR) * bid) | (volatility > (1 + _NEAR) * ask)
    misses, counts = (np.bincount(groups, each & quotes.is_out & quotes.is_two_sided) for each in (is_missed, is_open))
    is_own = np.isin(sources, (Source.OWN, Source.SCANT))
    sources[is_own & (misses > counts / 2)[groups]] = Source.MISFIT
    bid, ask = np.where(sides.is_single, np.nan, [bid, ask])
    return Fitted(bid, ask, volatility, sources, laws)


def _implied(terms: dict[str, Array], quotes: Floats, options: Mapping[str, Any]) -> Floats:
    found = np.full(len(quotes), np.nan)
    for places, part in by_underlying(terms | {"price": quotes}, len(quotes)):
        found[places] = implied_volatility(**without_unused(part), **options).volatility
    return found
