"""Runs a job on pandas rows."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from gpupricer.arrays import Array, Ints
from gpupricer.backends import usable_cores
from gpupricer.chains.columns import Added, overruled_by, used_lists, used_values
from gpupricer.chains.implying import Implied, with_implied_terms
from gpupricer.chains.inputs.rows import ChainRows
from gpupricer.chains.job import ChainJob, Command
from gpupricer.chains.verdicts import on_failures, reworded
from gpupricer.chains.yields import terms_with_spot, yield_of_each
from gpupricer.fitting.carry import at_implied_yields
from gpupricer.fitting.findings import Finding
from gpupricer.groups import members_of
from gpupricer.market.estimates import Estimates
from gpupricer.market.valuation import implied, numbers_of, priced
from gpupricer.result import ImpliedResult, Result, greek_divisors, status_columns

if TYPE_CHECKING:
    from gpupricer.market.market import Market

_OF_FORWARD = "dividend_yield", "forward"
_ROWS_IN_A_SHARE = 1 << 15  # of a fit. It bounds the memory, and the wait of an interrupt to about a second.


class Run(NamedTuple):
    added: Added
    backend: str
    findings: Sequence[Finding] = ()
    estimates: Sequence[tuple[str, Estimates]] = ()  # with the name of each snapshot
    markets: Sequence["Market | str"] = ()  # of a fit that was asked for them: each snapshot's, or why it has none


def run(job: ChainJob, chain: pd.DataFrame, yields: pd.Series | None = None, *, keeps_markets: bool = False) -> Run:
    """`yields` must be given if the job needs them, and the rows are only a part of their expirations."""
    if job.command == Command.FIT:
        rows = ChainRows(job.sources, chain)
        threads = job.options.get("threads") or usable_cores()
        if len(shares := _shares_of_days(job, rows, threads)) > 1:
            return _fit_in_shares(job, chain, shares, threads, keeps_markets)
        return _fit(job, rows, keeps_markets)
    return _on_markets(job, chain) if job.markets else _on_own_terms(job, chain, yields)


def in_order(found: Sequence["Market | str"]) -> tuple[list["Market"], list[str]]:
    """The markets by symbol and time, and the reasons for any that are lacking."""
    markets = [each for each in found if not isinstance(each, str)]
    markets.sort(key=lambda market: (market.symbol or "", market.as_of.value if market.as_of else 0))
    return markets, [each for each in found if isinstance(each, str)]


def _on_own_terms(job: ChainJob, chain: pd.DataFrame, yields: pd.Series | None) -> Run:
    rows, estimates, findings = _implied_and_used(job, ChainRows(job.sources, chain))
    terms = terms_with_spot(job, rows)
    overruled = _overruled(job, chain)
    names = [
        *overruled,
        *["spot"] * job.implies_spot,
        *job.implied_terms,
        *["clock"] * ("clock" in job.sources.keywords),
    ]
    shown = used_values(names, rows, terms) | used_lists(job.implied_terms, rows)
    if job.unknowns.forward:
        shown |= dict(zip(_OF_FORWARD, at_implied_yields(terms, yield_of_each(job, chain, terms, yields)), strict=True))
        terms = terms.but(dividend_yield=None, forward=shown["forward"])
    result: Result | ImpliedResult
    if job.command == Command.PRICE:
        result = priced(terms, job.options)
    else:
        result = implied(terms, job.quote.sides_in(chain).middle, job.options)
    verdicts = reworded(result, on_failures(job, rows, terms, result.status))
    columns = shown | _numbers(job, result, rows.days_a_year) | status_columns(*verdicts)
    return Run(Added(columns, overruled), result.backend, findings, estimates)


def _on_markets(job: ChainJob, chain: pd.DataFrame) -> Run:
    from gpupricer.chains.on_markets import priced_on_markets, rows_for

    rows = rows_for(job, chain)
    result, shown, days_a_year = priced_on_markets(job, rows)
    shown = used_lists(job.sources.keywords, rows) | used_values(job.sources.keywords, rows, rows.terms) | shown
    overruled = [*overruled_by(job.sources, chain.columns), *(name for name in shown if name in chain)]
    overruled += ["as_of_time"] * ("as_of" in shown and "as_of_time" in chain)
    verdicts = reworded(result, on_failures(job, rows, rows.terms, result.status))
    return Run(Added(shown | _numbers(job, result, days_a_year) | status_columns(*verdicts), overruled), result.backend)


def _shares_of_days(job: ChainJob, rows: ChainRows, threads: int) -> list[Ints]:
    """The rows of runs of whole days, about equal in size. There are none if the job cannot be taken apart."""
    if job.sources.row_keywords or job.options["errors"] == "raise" or not rows.count:  # whose message counts the rows
        return []
    days = rows.underlying_days
    count, sizes = threads * -(-rows.count // (threads * _ROWS_IN_A_SHARE)), np.bincount(days)
    return members_of(((sizes.cumsum() - sizes // 2 - 1) * count // rows.count)[days])


def _fit_in_shares(job: ChainJob, chain: pd.DataFrame, shares: list[Ints], threads: int, keeps_markets: bool) -> Run:
    """Each thread takes whole fits, so that one can be in a kernel while another is in Python."""
    own_job = replace(job, options={**job.options, "threads": max(threads // len(shares), 1)})

    def fit_share(rows: Ints) -> Run:
        return _fit(own_job, ChainRows(job.sources, chain.take(rows)), keeps_markets)

    pool = ThreadPoolExecutor(threads, thread_name_prefix="gpupricer")
    try:
        runs = list(pool.map(fit_share, shares) if threads > 1 else map(fit_share, shares))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    order, first = np.concatenate(shares).argsort(), runs[0].added
    columns = {
        name: pd.concat([pd.Series(each.added.columns[name], copy=False) for each in runs]) for name in first.columns
    }
    return Run(
        first._replace(columns={name: column.array.take(order) for name, column in columns.items()}),
        runs[0].backend,
        [finding for each in runs for finding in each.findings],
        [estimates for each in runs for estimates in each.estimates],
        [market for each in runs for market in each.markets],
    )


def _fit(job: ChainJob, rows: ChainRows, keeps_markets: bool) -> Run:
    from gpupricer.chains import fits  # which loads scipy

    chain, (rows, estimates, doubts) = rows.chain, _implied_and_used(job, rows)
    found = fits.fitted(job, rows)
    found = found._replace(findings=[*doubts, *found.findings])
    shown, result = fits.term_columns(job, rows, found), found.result
    statuses, messages = reworded(
        result, [*fits.remarks(found), *on_failures(job, rows, found.carry.terms, result.status)]
    )
    answers = _numbers(job, result, rows.days_a_year) | {"outside_quote": fits.outside_quotes(rows, found)}
    overruled = _overruled(job, chain)
    overruled += [name for name in ("spot", "dividends") if name in shown and name in chain and name not in overruled]
    markets = fits.markets_in(rows, found, [each for _, each in estimates], messages) if keeps_markets else ()
    return Run(
        Added(shown | answers | status_columns(statuses, messages), overruled),
        result.backend,
        found.findings,
        estimates,
        markets,
    )


def _implied_and_used(job: ChainJob, rows: ChainRows) -> Implied:
    """A yield is estimated beside the rate and the dividends, but it is no finding of a job that keeps its own."""
    found = with_implied_terms(job, rows)
    if job.unknowns.forward:
        return found
    return found._replace(estimates=[(name, each._replace(dividend_yield=None)) for name, each in found.estimates])


def _overruled(job: ChainJob, chain: pd.DataFrame) -> list[str]:
    """An implied forward and its yield go among the new columns, and not in the place of the chain's own."""
    return [
        name for name in overruled_by(job.sources, chain.columns) if not (job.unknowns.forward and name in _OF_FORWARD)
    ]


def _numbers(job: ChainJob, result: Result | ImpliedResult, days_a_year: Array) -> dict[str, Array]:
    divisors = greek_divisors(job.units, days_a_year)
    return {
        "implied_volatility" if name == "volatility" else name: values / divisors[name] if name in divisors else values
        for name, values in numbers_of(result).items()
    }
