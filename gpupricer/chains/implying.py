"""Gives a chain's rows the rate, the dividends and the events that are left to their quotes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.batch.options import OptionKeywords
from gpupricer.chains.inputs.by_symbol import BySymbol
from gpupricer.chains.inputs.rows import ChainRows
from gpupricer.chains.job import ChainJob, Command
from gpupricer.chains.snapshots import quoted_at, quoted_chain
from gpupricer.distinct import Distinct
from gpupricer.fitting.findings import DividendsInDoubt, DividendsTooLarge, EventInDoubt, Finding, RateInDoubt
from gpupricer.fitting.implying.carry import ImpliedCarry, Question, implied_carries
from gpupricer.fitting.quotes import QuotedChain, Unknowns
from gpupricer.groups import medians, members_of
from gpupricer.market.dated_lists import DatedList
from gpupricer.market.estimates import Estimates, SizeEstimate

_LOWEST_BORROWING = -0.01  # nobody is paid to borrow a stock


class Implied(NamedTuple):
    rows: ChainRows
    estimates: Sequence[tuple[str, Estimates]] = ()  # with the name of each snapshot
    findings: Sequence[Finding] = ()


def with_implied_terms(job: ChainJob, rows: ChainRows, unknowns: Unknowns | None = None) -> Implied:
    """The rows must be whole days. The unknowns are by default those of the job."""
    unknowns = unknowns or job.unknowns
    if not (unknowns.rate or unknowns.dividends or unknowns.events):
        return Implied(rows)
    # A named method may not know dividends, and what is found should not depend on its sizes.
    options: OptionKeywords = {"errors": "coerce", "backend": job.options.get("backend", "auto")}
    options["threads"] = job.options.get("threads")
    chain = quoted_chain(rows, job.quote).but(volatility=None)
    members = members_of(chain.grouping.snapshots)
    paid = rows.lists_of("dividends")
    questions = [_question(rows, own, paid, unknowns) for own in members]
    carries = implied_carries(chain, questions, unknowns.rate, unknowns.spot, options)
    estimates = [each.estimates if each else Estimates() for each in carries]
    is_fit = job.command == Command.FIT
    findings = [
        finding
        for snapshot, carry in enumerate(carries)
        if carry
        for finding in _doubts(snapshot, chain.names[snapshot], carry, is_fit)
    ]
    if unknowns.dividends and (any(each.dividends for each in estimates) or not rows.has("dividends")):
        given = paid.beside(Distinct(chain.grouping.snapshots, estimates))
        rows = rows.with_term("dividends", given.map(lambda pair: pair[0] + _as_list(pair[1].dividends)))
    if unknowns.rate:
        rows = rows.with_term("rate", _rates(chain, members, carries, may_guess=is_fit))
    if unknowns.events:
        from gpupricer.chains.implied_events import with_implied_events  # which loads scipy

        rows, events = with_implied_events(rows, chain, unknowns, options)
        estimates = [each._replace(events=own or None) for each, own in zip(estimates, events, strict=True)]
        findings += [
            EventInDoubt(snapshot, chain.names[snapshot], event)
            for snapshot, own in enumerate(events)
            for event in own
            if not event.is_fixed
        ]
    return Implied(rows, list(zip(chain.names, estimates, strict=True)), findings)


def _question(rows: ChainRows, members: Ints, paid: Distinct[DatedList], unknowns: Unknowns) -> Question:
    """An index pays a little on most days, which its yield describes. An empty list says that there are none."""
    row, listing = members[0], rows.listings.at(members[0])
    given = rows.sources.values.get("dividends")
    is_unlisted = isinstance(given, BySymbol) and not given.has(rows.symbols.at(row))
    is_open = not rows.sources.has("dividends") or is_unlisted
    is_open = is_open or any(paid.values[place] for place in np.unique(paid.places[members]))
    return Question(
        unknowns.dividends and is_open and not listing.is_european, quoted_at(rows, members), listing.calendar
    )


def _doubts(snapshot: int, name: str, carry: ImpliedCarry, is_fit: bool) -> Iterator[Finding]:
    """Dividends that a yield may hide change no forward. So they earn a warning only where more is unknown."""
    rate, further, dividends = carry.estimates[:3]
    is_rate_loose = rate is not None and not rate.is_fixed
    if rate and is_rate_loose:
        yield RateInDoubt(snapshot, name, rate, is_fit)
    if dividends and not dividends[0].is_fixed:
        yield DividendsInDoubt(snapshot, name, dividends[0])
    elif dividends and rate and further and further.value + 2 * further.error < _LOWEST_BORROWING:
        yield DividendsTooLarge(snapshot, name, further)
    elif carry.estimates.may_hide_dividends and (is_rate_loose or not (is_fit or carry.expiries)):
        yield DividendsInDoubt(snapshot, name, None)


def _rates(chain: QuotedChain, members: list[Ints], carries: list[ImpliedCarry | None], *, may_guess: bool) -> Floats:
    """A fit meets its quotes whatever the rate, but other prices and volatilities would be wrong with a guess."""
    groups, rates = chain.grouping.groups, np.full(chain.terms.count, np.nan)
    expiries = np.nan_to_num(medians(groups, chain.terms.numbers("expiry"), chain.grouping.group_count))[groups]
    for rows, carry in zip(members, carries, strict=True):
        if carry and (carry.expiries or may_guess):
            rates[rows] = np.interp(expiries[rows], carry.knots, carry.rates)
    return rates


def _as_list(estimates: Sequence[SizeEstimate] | None) -> DatedList:
    return tuple((each.when, each.size) for each in estimates or ())
