"""A whole fit: the carry, the volatilities of the quotes, the smiles, the prices, and a verdict on those.

The pricer takes all snapshots in one batch. Its volatilities are those of each row's own exercise style and dividends,
so to the smiles every quote is a European one.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.backends import usable_cores
from gpupricer.batch.options import OptionKeywords
from gpupricer.fitting.bands import VolatilityQuotes
from gpupricer.fitting.blas import single_threaded_blas
from gpupricer.fitting.carry import FittedCarry, fitted_carry
from gpupricer.fitting.findings import Cause, Finding, PoorFit, SpotInDoubt
from gpupricer.fitting.misfits import Misfit, Suspects, has_uneven_yields, misfits_in
from gpupricer.fitting.quotes import QuotedChain, Unknowns
from gpupricer.fitting.smiles import Source, fitted_distributions
from gpupricer.groups import codes_of, medians, members_of
from gpupricer.market.distributions import Distributions
from gpupricer.market.valuation import implied, lenient, priced, with_verdict
from gpupricer.market.volatility import moneyness_of, volatility_in
from gpupricer.result import Result
from gpupricer.status import Status


class FittedSmiles(NamedTuple):
    """Each array has a value for each row."""

    bid_volatility: Floats
    ask_volatility: Floats
    moneyness: Floats
    listed_expiry: Floats  # that of its smile, for rows that are quoted moments apart have expiries of their own
    volatility: Floats
    sources: Ints
    distributions: list[Distributions | None]  # for each snapshot


class Fit(NamedTuple):
    chain: QuotedChain
    carry: FittedCarry
    smiles: FittedSmiles
    result: Result  # a row without a volatility is priced at 0, so that any fault of its own terms is named
    misfits: list[Misfit]
    findings: list[Finding]


def fit(chain: QuotedChain, unknowns: Unknowns, options: OptionKeywords) -> Fit:
    carry = fitted_carry(chain.but(volatility=None), unknowns, lenient(options))
    chain = chain._replace(terms=carry.terms)
    smiles = _fitted_smiles(chain, carry.forwards, lenient(options))
    result = priced(chain.terms.but(volatility=np.nan_to_num(smiles.volatility)), options)

    doubted = [each.snapshot for each in carry.findings if isinstance(each, SpotInDoubt)]
    suspects = Suspects(
        has_doubted_spot=np.isin(chain.grouping.snapshots, doubted),
        is_overruled=smiles.sources == Source.OVERRULED,
        has_uneven_yields=has_uneven_yields(chain, carry.yields),
        is_forward_given=not unknowns.forward,
    )
    prices = np.where(np.isnan(smiles.volatility), np.nan, result.price)
    misfits = misfits_in(chain.but(forward=carry.forwards), prices, smiles.moneyness, suspects)
    findings = list(carry.findings)
    for cause in Cause:
        is_poor = np.zeros(chain.terms.count, dtype=bool)
        for misfit in misfits:
            is_poor[misfit.rows] |= misfit.cause == cause
        result = with_verdict(result, is_poor, Status.POOR_FIT, cause.on_a_row)
        findings += _poor_fits(chain, is_poor, cause)
    return Fit(chain, carry, smiles, result, misfits, findings)


def _poor_fits(chain: QuotedChain, is_poor: Mask, cause: Cause) -> list[PoorFit]:
    snapshots, groups = (each[is_poor] for each in chain.grouping)
    return [
        PoorFit(
            int(snapshots[rows[0]]), chain.names[snapshots[rows[0]]], cause, len(rows), len(np.unique(groups[rows]))
        )
        for rows in members_of(snapshots)
    ]


def _fitted_smiles(chain: QuotedChain, forwards: Floats, options: OptionKeywords) -> FittedSmiles:
    (snapshots, groups), terms, sides = chain.grouping, chain.terms, chain.sides
    expiry, signs, moneyness = terms.numbers("expiry"), terms.signs, moneyness_of(terms.numbers("strike"), forwards)
    bid = implied(terms, sides.bid, options).volatility
    ask = np.where(
        sides.is_single, bid, implied(terms, np.where(sides.is_single, np.nan, sides.ask), options).volatility
    )
    with np.errstate(all="ignore"):
        growth = np.exp(terms.numbers("rate") * expiry)
        spreads = np.nan_to_num((sides.ask - np.nan_to_num(sides.bid)) * growth / forwards, posinf=0.0)
        is_open = np.isfinite(moneyness + expiry + terms.numbers("strike")) & (signs != 0) & (expiry > 0)
    times = medians(groups[is_open], expiry[is_open], chain.grouping.group_count)[groups]
    low, high = np.nan_to_num(bid * np.sqrt(times)), np.nan_to_num(ask * np.sqrt(times), nan=np.inf)
    quotes = VolatilityQuotes(moneyness, np.minimum(low, high), high, spreads, (signs > 0) == (moneyness >= 0))
    is_quoted, is_own_underlying = (low > 0) | (high < np.inf), terms.is_on_future | ~chain.follows_spot
    volatility, sources = np.full(terms.count, np.nan), np.zeros(terms.count, dtype=np.intp)

    def fit_snapshot(rows: Ints) -> Distributions | None:
        rows = rows[is_open[rows]]
        expiries, places = np.unique(times[rows], return_inverse=True)
        listed = [quotes.take(each[is_quoted[each]]) for each in (rows[each] for each in members_of(places))]
        distributions, found = fitted_distributions(expiries, listed, are_futures=bool(is_own_underlying[rows].all()))
        if distributions is not None:
            # A call and a put share their strike's volatility.
            _, firsts, points = np.unique(codes_of(places, moneyness[rows]), return_index=True, return_inverse=True)
            volatility[rows] = volatility_in(distributions, moneyness[rows[firsts]], times[rows[firsts]])[points]
            sources[rows] = np.array(found)[places]
        return distributions

    members = members_of(snapshots)
    threads = min(options.get("threads") or usable_cores(), len(members))
    with single_threaded_blas(), ThreadPoolExecutor(max(threads, 1), thread_name_prefix="gpupricer") as pool:
        distributions = list(pool.map(fit_snapshot, members) if threads > 1 else map(fit_snapshot, members))
    bid, ask = np.where(sides.is_single, np.nan, [bid, ask])
    return FittedSmiles(bid, ask, moneyness, times, volatility, sources, distributions)
