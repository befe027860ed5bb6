"""Runs a job on pandas rows."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from gpupricer.arrays import Array
from gpupricer.chains.columns import Added, overruled_by, used_lists, used_values
from gpupricer.chains.implying import Implied, with_implied_terms
from gpupricer.chains.inputs.rows import ChainRows
from gpupricer.chains.job import ChainJob, Command
from gpupricer.chains.verdicts import Refusal, on_failures, reword
from gpupricer.chains.yields import terms_with_spot, yield_of_each
from gpupricer.fitting.carry import at_implied_yields
from gpupricer.fitting.findings import Finding
from gpupricer.market.estimates import Estimates
from gpupricer.market.valuation import implied, priced
from gpupricer.result import ImpliedResult, Result, greek_divisors

if TYPE_CHECKING:
    from gpupricer.market.market import Market

_OF_FORWARD = "dividend_yield", "forward"


class Run(NamedTuple):
    added: Added
    backend: str
    findings: Sequence[Finding] = ()
    estimates: Sequence[tuple[str, Estimates]] = ()  # with the name of each snapshot
    markets: Sequence["Market | str"] = ()  # of a fit that was asked for them: each snapshot's, or why it has none


def run(job: ChainJob, chain: pd.DataFrame, yields: pd.Series | None = None, *, keeps_markets: bool = False) -> Run:
    """`yields` must be given if the job needs them, and the rows are only a part of their expirations."""
    if job.command == Command.FIT:
        return _fit(job, chain, keeps_markets)
    return _on_markets(job, chain) if job.markets else _on_own_terms(job, chain, yields)


def in_order(found: Sequence["Market | str"]) -> tuple[list["Market"], list[str]]:
    """The markets by symbol and time, and the reasons for any that are lacking."""
    markets = [each for each in found if not isinstance(each, str)]
    markets.sort(key=lambda market: (market.symbol or "", market.as_of.value if market.as_of else 0))
    return markets, [each for each in found if isinstance(each, str)]


def _on_own_terms(job: ChainJob, chain: pd.DataFrame, yields: pd.Series | None) -> Run:
    rows, estimates, findings = _implied_and_used(job, chain)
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
    answers = _answers(job, result, on_failures(job, rows, terms, result.status), rows.days_a_year)
    answers = answers.rename(columns={"volatility": "implied_volatility"})
    return Run(_added(shown, answers, overruled), result.backend, findings, estimates)


def _on_markets(job: ChainJob, chain: pd.DataFrame) -> Run:
    from gpupricer.chains.on_markets import priced_on_markets, rows_for

    rows = rows_for(job, chain)
    result, shown, days_a_year = priced_on_markets(job, rows)
    shown = used_lists(job.sources.keywords, rows) | used_values(job.sources.keywords, rows, rows.terms) | shown
    overruled = [*overruled_by(job.sources, chain.columns), *(name for name in shown if name in chain)]
    overruled += ["as_of_time"] * ("as_of" in shown and "as_of_time" in chain)
    answers = _answers(job, result, on_failures(job, rows, rows.terms, result.status), days_a_year)
    return Run(_added(shown, answers, overruled), result.backend)


def _fit(job: ChainJob, chain: pd.DataFrame, keeps_markets: bool) -> Run:
    from gpupricer.chains import fits  # which loads scipy

    rows, estimates, doubts = _implied_and_used(job, chain)
    found = fits.fitted(job, rows)
    found = found._replace(findings=[*doubts, *found.findings])
    shown, result = fits.term_columns(job, rows, found), found.result
    verdicts = [*fits.remarks(found), *on_failures(job, rows, found.carry.terms, result.status)]
    answers = _answers(job, result, verdicts, rows.days_a_year)
    answers.insert(len(answers.columns) - 2, "outside_quote", fits.outside_quotes(rows, found))
    overruled = _overruled(job, chain)
    overruled += [name for name in ("spot", "dividends") if name in shown and name in chain and name not in overruled]
    markets = fits.markets_in(rows, found, [each for _, each in estimates], answers) if keeps_markets else ()
    return Run(_added(shown, answers, overruled), result.backend, found.findings, estimates, markets)


def _implied_and_used(job: ChainJob, chain: pd.DataFrame) -> Implied:
    """A yield is estimated beside the rate and the dividends, but it is no finding of a job that keeps its own."""
    found = with_implied_terms(job, ChainRows(job.sources, chain))
    if job.unknowns.forward:
        return found
    return found._replace(estimates=[(name, each._replace(dividend_yield=None)) for name, each in found.estimates])


def _overruled(job: ChainJob, chain: pd.DataFrame) -> list[str]:
    """An implied forward and its yield go among the new columns, and not in the place of the chain's own."""
    return [
        name for name in overruled_by(job.sources, chain.columns) if not (job.unknowns.forward and name in _OF_FORWARD)
    ]


def _answers(
    job: ChainJob, result: Result | ImpliedResult, verdicts: Iterable[Refusal], days_a_year: Array
) -> pd.DataFrame:
    frame = result.to_frame()
    reword(frame, verdicts)
    divisors = greek_divisors(job.units, days_a_year)
    return frame.assign(**{name: frame[name] / by for name, by in divisors.items() if name in frame})


def _added(shown: dict[str, Array], answers: pd.DataFrame, overruled: list[str]) -> Added:
    return Added(pd.concat([pd.DataFrame(shown), answers], axis=1) if shown else answers, overruled)
