"""What a run's summary says beside its warnings: what was assumed, what was implied, and what the quotes point to."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from gpupricer.arrays import Ints
from gpupricer.chains.implying import with_implied_terms
from gpupricer.chains.inputs.rows import ChainRows
from gpupricer.chains.job import ChainJob
from gpupricer.chains.snapshots import day_keys, quoted_chain
from gpupricer.fitting.carry import with_spots_checked
from gpupricer.fitting.findings import Finding, ForwardsAssumed
from gpupricer.fitting.parity import ParityPairs
from gpupricer.groups import codes_of, firsts_of, members_of
from gpupricer.market.estimates import Estimates
from gpupricer.market.listings import symbol_key, underlying_of
from gpupricer.market.valuation import lenient
from gpupricer.market.words import lines_on, on_dividend, on_rate

_FORWARDS_SHOWN, _MOST_SNAPSHOTS = 6, 3
_BORROW = 0.01  # a yield that is usual, and worth no hint
_MOST_ROWS = 1 << 17  # of a longer chain only the start is looked at


def notes_on(
    job: ChainJob, result: pd.DataFrame, findings: Sequence[Finding], *, lists_forwards: bool = True
) -> list[str]:
    notes = list(job.assumptions)
    if job.unknowns.forward and lists_forwards:
        notes.append(
            _on_forwards(job, result, sum(each.expiries for each in findings if isinstance(each, ForwardsAssumed)))
        )
    if job.implies_spot and len(spots := result["spot"].dropna().unique()):
        listed = ", ".join(f"{spot:.6g}" for spot in spots[:3])
        notes.append(f"the spot is implied: {listed}{', ...' * (len(spots) > 3)}")
    messages, statuses = result["message"].array, result["status"].array
    remarks = Counter(messages[np.asarray(messages != "") & np.asarray(statuses == "ok")].tolist()).most_common()
    notes += [f"on {count:,} row{'s' * (count != 1)}: {remark}" for remark, count in remarks]
    for name, symbols in job.sources.by_symbol.items():
        present = (
            {key(symbol) for symbol in result["symbol"].dropna().unique() for key in (symbol_key, underlying_of)}
            if symbols
            else ()
        )
        if unused := set(symbols).difference(present):
            notes.append(f"the {name} of {', '.join(sorted(unused)[:5])} match no symbol in the chain")
    return notes


def _on_forwards(job: ChainJob, result: pd.DataFrame, assumed: int) -> str:
    when = "expiration" if "expiration" in result else "expiry"
    firsts = _firsts_of_expirations(result)
    dates, forwards = result[when].to_numpy()[firsts], result["forward"].to_numpy()[firsts]
    known = np.flatnonzero(~np.isnan(forwards))
    count = max(len(known) - assumed, 0)
    shown = known[np.argsort(dates[known].astype(str) if dates.dtype == object else dates[known], kind="stable")]
    listed = [f"{str(dates[place])[:10]} {forwards[place]:.6g}" for place in shown[: min(count, _FORWARDS_SHOWN)]]
    listed += ["..."] * (count > _FORWARDS_SHOWN)
    verb = "implied, or kept from the file," if job.sources.has("forward") else "implied"
    note = f"forwards and yields {verb} for {count} of {len(firsts)} expirations"
    return f"{note}: {', '.join(listed)}" if listed else note


def _firsts_of_expirations(chain: pd.DataFrame) -> Ints:
    names = "symbol", "as_of", "expiration" if "expiration" in chain else "expiry"
    return firsts_of(codes_of(*(chain[name] for name in names if name in chain)))


def notes_on_estimates(estimates: Sequence[tuple[str, Estimates]]) -> list[str]:
    """Of the first few snapshots."""
    found = [(name, words) for name, each in estimates if (words := _in_a_line(each))]
    notes = [
        f"{name}{': ' * bool(name)}implied, ± a standard error: {words}" for name, words in found[:_MOST_SNAPSHOTS]
    ]
    if others := len(found[_MOST_SNAPSHOTS:]):
        notes.append(f"the result's columns have what is implied for {others:,} more underlyings or times")
    return notes


def _in_a_line(estimates: Estimates) -> str:
    return "".join(f"; {name} {words}" if name else f", {words}" for name, words in lines_on(estimates))[2:]


def hints_from_quotes(job: ChainJob, chain: pd.DataFrame) -> list[str]:
    """Where the calls and puts of the first few days disagree with the terms that were used."""
    if not job.quote.names or job.sources.has("forward"):
        return []
    chain = chain[:_MOST_ROWS]
    keys = day_keys(ChainRows(job.sources, chain))
    chain = chain[np.isin(keys, pd.unique(keys)[:_MOST_SNAPSHOTS])]
    snapshots = ChainRows(job.sources, chain).grouping.snapshots
    rows = ChainRows(job.sources, chain[snapshots < _MOST_SNAPSHOTS])
    seeks_dividends = not rows.has("proportional_dividends")
    found = with_implied_terms(job, rows, job.unknowns._replace(dividends=seeks_dividends, events=False))
    hints = []
    for (name, estimates), members in zip(found.estimates, members_of(rows.grouping.snapshots), strict=False):
        given_yield = float(np.nan_to_num(rows.terms.take(members[-1:]).numbers("dividend_yield")[0]))
        hints += [f"{name}{': ' * bool(name)}{hint}" for hint in _hints(job, estimates, given_yield)]
    if not job.implies_spot:
        quoted = quoted_chain(found.rows, job.quote).but(volatility=None)
        unknowns = job.unknowns._replace(forward=True)
        _, doubts = with_spots_checked(quoted, ParityPairs.of(quoted), unknowns, lenient(job.options))
        hints += map(str, doubts)
    return hints


def _hints(job: ChainJob, estimates: Estimates, given_yield: float) -> Iterator[str]:
    further, dividends = estimates.dividend_yield, estimates.dividends
    if dividends and dividends[0].is_fixed and not job.unknowns.dividends:
        absorbed = "; until then the yield absorbs it, and theta is off" * job.unknowns.forward
        remedy = f"Give --dividend DATE:AMOUNT or --dividends implied{absorbed}"
        yield f"the quotes point to a dividend of {on_dividend(dividends[0])}. {remedy}"
    if further and not job.unknowns.forward and abs(further.value - given_yield) > _BORROW + 3 * further.error:
        yield f"the quotes point to a yield of {on_rate(further)}. Check --rate, or give --dividend-yield implied"
