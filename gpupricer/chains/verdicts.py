"""The statuses and messages of which a chain knows more than the pricer does."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Array, Mask, Objects
from gpupricer.chains.inputs.rows import ChainRows
from gpupricer.chains.job import ChainJob
from gpupricer.fitting.findings import NO_PAIRS
from gpupricer.fitting.pairs import LEAST_PAIRS
from gpupricer.market.terms import Terms
from gpupricer.result import ImpliedResult, Result
from gpupricer.status import Status

NO_TIME = (
    "it is quoted on its last day with no time of day, so the time left is not known; "
    "give that with the date, as in as_of='2025-01-31 15:45' (--as-of)"
)
_NO_YIELD = (
    "no forward or yield can be implied for this expiration, which has too few near-the-money pairs of quoted calls "
    f"and puts (it takes {LEAST_PAIRS} that one forward reconciles); give a dividend_yield or a forward"
)
_NO_SPOT = (
    f"no spot can be implied, because no expiration has {LEAST_PAIRS} near-the-money pairs of quoted calls and puts "
    "that one spot reconciles; give the spot as a number"
)
_NO_RATE = f"{NO_PAIRS} fix the rate; give it as a number"
_NO_VOLATILITY = Status.ABOVE_BOUND, Status.BELOW_BOUND, Status.INDETERMINATE, Status.EXPIRED


class Refusal(NamedTuple):
    rows: Mask
    status: Status
    message: str | Array  # for all of those rows, or for each


def reworded(result: Result | ImpliedResult, verdicts: Iterable[Refusal]) -> tuple[Array, Objects]:
    """Its statuses and messages, after these verdicts. The later overrule the earlier."""
    statuses, messages = result.status.copy(), result.message.copy()
    for rows, status, message in verdicts:
        statuses[rows], messages[rows] = status, message
    return statuses, messages


def on_failures(job: ChainJob, rows: ChainRows, terms: Terms, statuses: Array) -> Iterator[Refusal]:
    """Better reasons for rows that failed with these terms."""
    if not statuses.any() or not np.isin(statuses, (*_NO_VOLATILITY, Status.NO_QUOTE, Status.MISSING_INPUT)).any():
        return
    is_missing = statuses == Status.MISSING_INPUT
    is_described = is_missing & (terms.kinds >= 0) & ~np.isnan(terms.numbers("strike") + terms.numbers("expiry"))
    has_spot = ~np.isnan(terms.numbers("spot"))
    if job.unknowns.forward:
        has_others = is_described & has_spot & ~np.isnan(terms.numbers("rate"))
        yield Refusal(has_others & np.isnan(terms.numbers("forward")), Status.MISSING_INPUT, _NO_YIELD)
    if job.unknowns.rate:
        yield Refusal(is_described & np.isnan(terms.numbers("rate")), Status.MISSING_INPUT, _NO_RATE)
    if job.implies_spot:
        yield Refusal(is_described & ~has_spot, Status.MISSING_INPUT, _NO_SPOT)
    is_over = (terms.numbers("expiry") <= 0) & np.isin(statuses, _NO_VOLATILITY)
    if rows.has_dates and is_over.any():
        yield Refusal(is_over & rows.clock.needs_time, Status.MISSING_INPUT, NO_TIME)
    if "read_error" in rows.chain:  # the reader knows the line and the cell behind a missing number
        is_unread = (is_missing | (statuses == Status.NO_QUOTE)) & rows.chain["read_error"].notna().to_numpy()
        yield Refusal(is_unread, Status.INVALID_INPUT, rows.chain["read_error"].to_numpy()[is_unread])
