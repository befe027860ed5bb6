"""What a run's summary says of the market that the quotes imply."""

import numpy as np
import pandas as pd

from gpupricer.chains.inputs.rows import as_floats
from gpupricer.chains.jobs import ChainJob
from gpupricer.cli.terminal import say
from gpupricer.market.listings import symbol_key

_FORWARDS_SHOWN, _MOST_DOUBTS = 6, 3
# Shares of the spot. Quotes place a forward to about the first, and a cost of borrowing may add the second in a year.
_NOISE, _BORROW = 0.001, 0.01
_HORIZON = 0.6  # in years. Further out, spreads and the rate blur what parity says.
_MOST_ROWS = 1 << 17  # of a longer chain only the start is looked at


def findings(job: ChainJob, result: pd.DataFrame) -> list[str]:
    notes = []
    if job.implies_yield:
        when = "expiration" if "expiration" in result else "expiry"
        groups = result.drop_duplicates([name for name in ("symbol", "as_of", when) if name in result])
        found = groups[groups["forward"].notna() & ~groups["message"].str.startswith("no calls and puts")].sort_values(
            when, kind="stable"
        )
        listed = ", ".join(
            f"{str(row[when])[:10]} {row['forward']:.6g}" for _, row in found[:_FORWARDS_SHOWN].iterrows()
        )
        more = ", ..." * (len(found) > _FORWARDS_SHOWN)
        verb = "implied, or kept from the file," if job.sources.has("forward") else "implied"
        notes.append(f"forwards and yields {verb} for {len(found)} of {len(groups)} expirations: {listed}{more}")
    if job.implies_spot and len(spots := result["spot"].dropna().unique()):
        notes.append(
            f"the spot is implied: {', '.join(f'{spot:.6g}' for spot in spots[:3])}{', ...' * (len(spots) > 3)}"
        )
    remarks = result["message"][(result["status"] == "ok") & (result["message"] != "")].value_counts()
    notes += [f"on {count:,} row{'s' * (count != 1)}: {remark}" for remark, count in remarks.items()]
    for name, symbols in job.sources.by_symbol.items():
        if symbols and (unused := set(symbols) - set(map(symbol_key, result["symbol"].dropna().unique()))):
            notes.append(f"the {name} of {', '.join(sorted(unused)[:5])} match no symbol in the chain")
    return notes


def counts_inside(job: ChainJob) -> bool:
    return job.command == "fit" and job.quote.names == ("bid", "ask")


def inside_counts(fitted: pd.DataFrame) -> tuple[int, int]:
    """How many of the fitted prices are inside a quote with two sides, and how many have one."""
    bid, ask, price = (as_floats(fitted[name], len(fitted)) for name in ("bid", "ask", "price"))
    is_quoted = (bid > 0) & (ask >= bid) & fitted["fitted_volatility"].notna().to_numpy()
    return int((is_quoted & (price >= bid) & (price <= ask)).sum()), int(is_quoted.sum())


def say_inside(inside: int, quoted: int) -> None:
    if quoted:
        share = np.floor(1000 * inside / quoted) / 1000  # so that only all is 100%
        say(f"{share:.1%} of {quoted:,} two-sided quotes have the price inside the spread")


def doubts(job: ChainJob, chain: pd.DataFrame, yields: pd.Series | None) -> list[str]:
    """Where calls and puts disagree with the spot and the dividends that were given. A forward is never in doubt."""
    if not job.quote.names or job.sources.has("forward"):
        return []
    groups = job.basis(chain[:_MOST_ROWS], yields).sort_values("expiry").query("expiry <= @_HORIZON")
    keys = [name for name in ("symbol", "as_of") if name in groups]
    stocks = [rows for _, rows in groups.groupby(keys, dropna=False)] if keys else [groups][: len(groups)]
    return [doubt for rows in stocks if (doubt := _doubt(rows, job.implies_yield))][:_MOST_DOUBTS]


def _doubt(groups: pd.DataFrame, is_absorbed: bool) -> str:
    """A stale spot shows at the first expiration already, a dividend as a step between two, and a yield as a slope."""
    spot, whose = groups["spot"].iloc[0], f"{groups['symbol'].iloc[0]}: " if "symbol" in groups else ""
    times = groups["expiration" if "expiration" in groups else "expiry"].astype(str).str[:10].tolist()
    steps, waits = (np.diff(groups[name], prepend=0.0) for name in ("basis", "expiry"))
    slope = np.median(steps[waits > 0] / waits[waits > 0]) if (waits > 0).sum() > 2 else 0.0
    sizes = steps - slope * waits
    is_step = np.abs(sizes) > _NOISE + _BORROW * waits
    remedy = "; until then the yield absorbs it, and theta is off" if is_absorbed else ", or --dividend-yield implied"
    if is_step[0]:
        amount = -spot * np.expm1(-sizes[0])
        cause = f"the spot may be stale, and about {spot - amount:.6g}"
        if amount > 0:
            cause += f", or a dividend of about {amount:.3g} comes by {times[0]}"
        flags = "--spot implied" + " or --dividend" * bool(amount > 0)
        return f"{whose}the quotes do not fit the spot of {spot:g}: {cause}. Give {flags}{remedy}"
    start = f"{whose}the quotes point to"
    if len(later := np.flatnonzero(is_step & (sizes > 0))):
        amount, when = spot * sizes[later[0]], f"after {times[later[0] - 1]} and by {times[later[0]]}"
        return f"{start} a dividend of about {amount:.2g} {when}. Give --dividend DATE:AMOUNT{remedy}"
    if not is_absorbed and abs(slope) > _BORROW:
        return f"{start} a further yield of about {slope:.1%}. Check --rate, or give --dividend-yield implied"
    return ""
