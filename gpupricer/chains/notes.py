"""What a run's summary says beside its warnings: what was assumed, what was implied, and what the quotes point to."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpupricer.arrays import Floats, Ints
from gpupricer.chains.inputs.rows import Rows
from gpupricer.chains.job import Job
from gpupricer.chains.snapshots import GROUP_COLUMNS
from gpupricer.chains.yields import terms_with_spot, yield_of_each
from gpupricer.fitting.findings import Finding, ForwardsAssumed, SpotInDoubt
from gpupricer.groups import codes_of, members_of
from gpupricer.market.listings import listing_of, symbol_key, underlying_of
from gpupricer.market.terms import as_floats

_FORWARDS_SHOWN, _MOST_HINTS = 6, 3
# Shares of the spot. Quotes place a forward to about the first, and a cost of borrowing may add the second in a year.
_NOISE, _BORROW = 0.001, 0.01
_HORIZON = 0.6  # in years. Further out, spreads and the rate blur what parity says.
_MOST_ROWS = 1 << 17  # of a longer chain only the start is looked at


def notes_on(job: Job, result: pd.DataFrame, findings: Sequence[Finding]) -> list[str]:
    notes = list(job.assumptions)
    if job.unknowns.forward:
        notes.append(
            _on_forwards(job, result, sum(each.expiries for each in findings if isinstance(each, ForwardsAssumed)))
        )
    if job.implies_spot and len(spots := result["spot"].dropna().unique()):
        listed = ", ".join(f"{spot:.6g}" for spot in spots[:3])
        notes.append(f"the spot is implied: {listed}{', ...' * (len(spots) > 3)}")
    remarks = result["message"][(result["status"] == "ok") & (result["message"] != "")].value_counts()
    notes += [f"on {count:,} row{'s' * (count != 1)}: {remark}" for remark, count in remarks.items()]
    for name, symbols in job.sources.by_symbol.items():
        present = (
            {key(symbol) for symbol in result["symbol"].dropna().unique() for key in (symbol_key, underlying_of)}
            if symbols
            else ()
        )
        if unused := set(symbols).difference(present):
            notes.append(f"the {name} of {', '.join(sorted(unused)[:5])} match no symbol in the chain")
    return notes


def _on_forwards(job: Job, result: pd.DataFrame, assumed: int) -> str:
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
    return np.unique(codes_of(*(chain[name] for name in names if name in chain)), return_index=True)[1]


def hints_from_fit(job: Job, result: pd.DataFrame, findings: Sequence[Finding]) -> list[str]:
    """Where the fitted yields take a step, as at a dividend that was not given."""
    if (
        not job.unknowns.forward
        or job.sources.has("forward")
        or any(isinstance(each, SpotInDoubt) for each in findings)
    ):
        return []
    expiry, spot, yields = (as_floats(result[name], len(result)) for name in ("expiry", "spot", "dividend_yield"))
    return _hints(result, expiry, spot, yields, is_absorbed=True, doubts_spot=False)


def hints_from_quotes(job: Job, chain: pd.DataFrame, yields: pd.Series | None) -> list[str]:
    """Where calls and puts disagree with the spot and the dividends that were given. A forward is never in doubt."""
    if not job.quote.names or job.sources.has("forward"):
        return []
    chain = chain[:_MOST_ROWS]
    terms = terms_with_spot(job, Rows(job.sources, chain))
    excess = yield_of_each(job, chain, terms, yields) - np.nan_to_num(terms.numbers("dividend_yield"))
    expiry = terms.numbers("expiry")
    return _hints(chain, expiry, terms.numbers("spot"), excess, is_absorbed=job.unknowns.forward, doubts_spot=True)


def _hints(
    chain: pd.DataFrame, expiry: Floats, spot: Floats, yields: Floats, *, is_absorbed: bool, doubts_spot: bool
) -> list[str]:
    """`yields` take the forwards of the terms that were given to those of the quotes."""
    firsts = _firsts_of_expirations(chain if {"expiration", "expiry"} & {*chain} else chain.assign(expiry=expiry))
    firsts = firsts[np.isfinite(yields[firsts]) & (expiry[firsts] > 0) & (expiry[firsts] <= _HORIZON)]
    firsts = firsts[np.argsort(expiry[firsts], kind="stable")]
    symbols, days, dates = (chain[name].iloc[firsts].to_numpy() if name in chain else None for name in GROUP_COLUMNS)
    times = [str(each)[:10] for each in (expiry[firsts] if dates is None else dates)]
    hints = []
    for places in members_of(codes_of(0 * firsts, *(each for each in (symbols, days) if each is not None))):
        rows, symbol = firsts[places], None if symbols is None else symbols[places[0]]
        hint = _hint(
            spot[rows[0]],
            [times[place] for place in places],
            expiry[rows],
            yields[rows] * expiry[rows],
            is_absorbed,
            doubts_spot,
        )
        if hint and (listing_of(symbol).follows_spot or not is_absorbed):
            hints.append(hint if symbol is None else f"{symbol}: {hint}")
    return hints[:_MOST_HINTS]


def _hint(
    spot: float, times: Sequence[str], expiry: Floats, basis: Floats, is_absorbed: bool, doubts_spot: bool
) -> str:
    """A stale spot shows at the first expiration already, a dividend as a step between two, and a yield as a slope."""
    steps, waits = np.diff(basis, prepend=0.0), np.diff(expiry, prepend=0.0)
    slope = np.median(steps[waits > 0] / waits[waits > 0]) if (waits > 0).sum() > 2 else 0.0
    sizes = steps - slope * waits
    is_step = np.abs(sizes) > _NOISE + _BORROW * waits
    remedy = "; until then the yield absorbs it, and theta is off" if is_absorbed else ", or --dividend-yield implied"
    if is_step[0] and doubts_spot:
        amount = -spot * np.expm1(-sizes[0])
        cause = f"the spot may be stale, and about {spot - amount:.6g}"
        if amount > 0:
            cause += f", or a dividend of about {amount:.3g} comes by {times[0]}"
        flags = "--spot implied" + " or --dividend" * bool(amount > 0)
        return f"the quotes do not fit the spot of {spot:g}: {cause}. Give {flags}{remedy}"
    start = "the quotes point to"
    if len(later := np.flatnonzero(is_step & (sizes > 0))):
        after = f"after {times[later[0] - 1]} and " if later[0] else ""
        amount, when = spot * sizes[later[0]], f"{after}by {times[later[0]]}"
        return f"{start} a dividend of about {amount:.2g} {when}. Give --dividend DATE:AMOUNT{remedy}"
    if not is_absorbed and abs(slope) > _BORROW:
        return f"{start} a further yield of about {slope:.1%}. Check --rate, or give --dividend-yield implied"
    return ""
