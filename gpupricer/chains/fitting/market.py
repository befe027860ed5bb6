"""The rate and the forward of every row, also where its own expiry's quotes do not give them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpupricer.arrays import Array, Floats, Mask
from gpupricer.batch.at_expiry import forwards, values_at_expiry
from gpupricer.batch.labels import Labels
from gpupricer.chains.inputs.rows import Rows, as_arrays, as_floats, on_rows
from gpupricer.chains.inputs.underlyings import by_underlying
from gpupricer.chains.parity.forwards import implied_yields
from gpupricer.chains.parity.pairs import Pairs, Quoted
from gpupricer.chains.parity.rates import implied_rates
from gpupricer.chains.quoted_rows import QuotedRows
from gpupricer.groups import medians, members_of
from gpupricer.model.terms import PAID, Exercise
from gpupricer.smiles.surface import ForwardCurve, accrued


def is_european(rows: Rows) -> Mask:
    styles = Labels("exercise").encode(rows.terms.get("exercise", "american"))
    return np.broadcast_to(styles == Exercise.EUROPEAN, rows.count)


def rate_of_each(rows: QuotedRows) -> Floats:
    (chains, groups), (bid, ask, _) = rows.snapshots, rows.sides
    quoted = Quoted.of(groups, rows.terms, np.where(is_european(rows), rows.quotes, np.nan))
    owners = chains[np.unique(groups, return_index=True)[1]]
    return implied_rates(owners, Pairs.among(quoted, len(owners)), ask - bid)[groups]


def yield_of_each(rows: QuotedRows, options: Mapping[str, Any]) -> Floats:
    """An expiry with too few pairs takes it from its neighbours, and a snapshot without any has none."""
    (chains, groups), terms, expiry = rows.snapshots, rows.without_forward, rows.numbers("expiry")
    own = implied_yields(groups, terms, rows.quotes, options, rows.sides[:2])
    times, found = medians(groups, expiry, len(own)), own[groups]
    for members in members_of(chains):
        known, lacking = np.unique(groups[members[np.isfinite(found[members])]]), members[np.isnan(found[members])]
        known, ends = known[np.argsort(times[known])], np.clip(expiry[lacking], 1e-12, 1e12)
        found[lacking] = accrued(ends, times[known], (own * times)[known]) / ends if len(known) else 0.0
    return found


def market_in(terms: Mapping[str, Array], count: int) -> dict[str, Floats]:
    """Each row's forward and yield, from whichever of them its terms have."""
    forward, dividend_yield = np.full((2, count), np.nan)
    for places, part in by_underlying(terms, count):
        dividend_yield[places] = found = values_at_expiry("dividend_yield", {"spot": None} | part)
        forward[places] = as_floats(part["forward"], len(places)) if "forward" in part else forwards(part, found)
    return {"forward": forward, "dividend_yield": dividend_yield}


def forward_curve(rows: QuotedRows, forward: Floats, is_fitted: Mask) -> ForwardCurve:
    """Of one snapshot."""
    expiry, groups, spots = rows.numbers("expiry"), rows.snapshots.expiries, rows.numbers("spot")[is_fitted]
    times, known = (medians(groups[is_fitted], each[is_fitted], groups.max() + 1) for each in (expiry, forward))
    expiries, firsts = np.unique(times[np.isfinite(times)], return_index=True)
    known = known[np.isfinite(times)][firsts]
    if np.isnan(spots).any() or (spots == forward[is_fitted]).all():  # on futures
        return ForwardCurve({"spot": known[0]}, expiries, known)
    last = on_rows(rows.terms, np.array([np.where(is_fitted, expiry, 0.0).argmax()]))
    terms = {name: last[name] for name in ("rate", "dividend_yield", "dividend_model", *PAID) if name in last}
    return ForwardCurve(as_arrays(terms) | {"spot": float(np.median(spots))}, expiries, known)
