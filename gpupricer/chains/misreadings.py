"""Checks the reading of a chain against its own numbers.

A real chain has stale and crossed quotes, so each check looks for a gross fault in a large share of the rows. One
fault fails several checks, and only the first, which knows its cause best, is reported.
"""

import warnings
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
import pandas as pd

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.batch.labels import Labels
from gpupricer.distinct import distinct_in
from gpupricer.errors import MISREAD
from gpupricer.files.reading.price_names import MIDS
from gpupricer.groups import codes_of, members_of, ranks
from gpupricer.market.listings import listing_of
from gpupricer.market.terms import signs_of
from gpupricer.model.curves import DAYS_PER_YEAR
from gpupricer.pricing import price

_RUNS, _ROWS_IN_A_RUN = 4, 1 << 11  # of a longer chain, this much is looked at
_STALE, _CARRY = 0.05, 0.1  # how far the spot may be from its quotes' own, and how much further in a year
_VOLATILITY_APART, _PRICE_APART = 2.5, 4.0  # factors that no difference of model or of minute explains
_NEAREST = 3  # strikes on either side of the money


class _Quotes(NamedTuple):
    """Of calls and puts. A term that the chain lacks is NaN."""

    sign: Floats
    strike: Floats
    spot: Floats  # or the forward, if there is one
    expiry: Floats
    volatility: Floats
    bid: Floats
    ask: Floats
    follows_spot: Mask
    chain: Ints  # one underlying at one time
    series: Ints  # one kind and expiry of one of those

    def at(self, rows: Mask | Ints) -> "_Quotes":
        return _Quotes._make(field[rows] for field in self)


def misreadings(chain: pd.DataFrame) -> list[str]:
    """Why its numbers cannot be what its columns say, if so, with the likely cause."""
    if (quotes := _quotes_in(chain)) is None:
        return []
    with np.errstate(all="ignore"):
        checks = (_crossed, _wrong_way, _strikes_in_other_units, _far_from_volatility, _far_from_spot, _too_dear)
        return next(([fault] for check in checks for fault in check(quotes)), [])


def warn_of(faults: Iterable[str], stacklevel: int) -> None:
    for fault in faults:
        warnings.warn(f"{MISREAD}: {fault}", stacklevel=stacklevel + 1)


def _quotes_in(chain: pd.DataFrame) -> _Quotes | None:
    """Last prices may be months old, and are no evidence."""
    chain = chain.loc[:, ~chain.columns.duplicated()]
    names = {str(name).lower().replace("_", ""): name for name in chain}
    sides = ["bid", "ask"] if {"bid", "ask"} <= {*chain} else [names[name] for name in MIDS if name in names][:1] * 2
    if not sides or not {"kind", "strike"} <= {*chain}:
        return None
    if len(chain) > _RUNS * _ROWS_IN_A_RUN:
        starts = np.linspace(0, len(chain) - _ROWS_IN_A_RUN, _RUNS, dtype=np.intp)
        chain = chain.iloc[np.add.outer(starts, np.arange(_ROWS_IN_A_RUN)).ravel()]

    def numbers(name: str) -> Floats:
        is_numbers = name in chain and chain[name].dtype.kind in "iuf"
        return chain[name].to_numpy(np.float64, na_value=np.nan) if is_numbers else np.full(len(chain), np.nan)

    listings = distinct_in(chain.get("symbol"), len(chain)).map(listing_of)
    sign = signs_of(Labels("kind").encode(chain["kind"]))
    bid, ask, forward, expiry = map(numbers, (*sides, "forward", "expiry"))
    chains = codes_of(np.zeros(len(chain)), *(chain[name] for name in ("symbol", "as_of") if name in chain))
    quotes = _Quotes(
        sign=sign,
        strike=numbers("strike"),
        spot=np.where(forward > 0, forward, numbers("spot")),
        expiry=expiry,
        volatility=numbers("volatility"),
        bid=bid,
        ask=ask,
        follows_spot=(forward > 0) | listings.map(lambda listing: listing.follows_spot).by_row(bool),
        chain=chains,
        series=codes_of(chains, chain.get("expiration", expiry), sign),
    )
    return quotes.at((sign != 0) & (quotes.strike > 0) & (bid > 0) & (ask > 0) & ~(expiry <= 0))


def _crossed(quotes: _Quotes) -> Iterator[str]:
    if (count := np.count_nonzero(quotes.bid > quotes.ask)) > max(len(quotes.bid) / 2, 2):
        yield (
            f"{count:,} of {len(quotes.bid):,} bids are above their asks. The two columns may be swapped, or the "
            "header out of step with the rows; name them (--column bid=NAME --column ask=NAME)"
        )


def _wrong_way(quotes: _Quotes) -> Iterator[str]:
    """A call's price falls as its strike rises, and a put's rises. Only a step that clears both spreads counts."""
    quotes = quotes.at(np.lexsort((quotes.strike, quotes.series)))
    low, high = quotes.at(np.arange(len(quotes.bid))[:-1]), quotes.at(np.arange(len(quotes.bid))[1:])
    is_step = (low.series == high.series) & (low.strike < high.strike) & ~(np.abs(high.spot / low.spot - 1) > 0.01)
    rises = is_step * ((high.bid > low.ask).astype(int) - (low.bid > high.ask)) * low.sign
    wrong, steps = np.count_nonzero(rises > 0), np.count_nonzero(rises)
    found = f"quotes run the wrong way in the strike for their kind, at {wrong:,} of {steps:,} steps"
    kinds = np.unique(quotes.sign)
    if wrong >= 2 and wrong > 0.8 * steps and len(kinds) == 2:
        yield f"{found}. Calls and puts seem to be swapped; correct the kinds, or the labels above their columns"
    elif wrong >= 2 and wrong > 0.8 * steps:
        taken, other = ("call", "put") if kinds[0] > 0 else ("put", "call")
        yield f"{found}. They are taken as {taken}s and seem to be {other}s; correct the kind (--kind {other})"
    elif wrong >= 3 and wrong > 0.15 * steps and len(kinds) == 1 and _has_repeats(quotes):
        yield (
            f"{found}. Calls and puts, or several expirations, seem to be taken as one; name the column that tells "
            "them apart (--column kind=NAME or --column expiration=NAME), and give no value for all"
        )


def _has_repeats(quotes: _Quotes) -> bool:
    return bool(codes_of(quotes.series, quotes.strike).max() < 0.75 * len(quotes.strike))


def _strikes_in_other_units(quotes: _Quotes) -> Iterator[str]:
    ratios = (quotes.strike / quotes.spot)[quotes.spot > 0]
    if len(ratios) >= 2 and np.quantile(ratios, 0.1) > 20:
        yield (
            f"the strikes are about {np.median(ratios):,.0f} times the spot. They may be in cents or thousandths, or "
            "the spot may be another column; put them in one unit, or name it (--column spot=NAME)"
        )


def _far_from_volatility(quotes: _Quotes) -> Iterator[str]:
    """Out of the money but near it, where the rate and early exercise matter little."""
    near = _near_the_money(quotes)
    out = near.at(near.sign * (near.strike - near.spot) >= 0)
    if len(near.bid) < 2 or not len(out.bid) or _PRICE_APART > (ratio := np.median(_ratios(out))) > 1 / _PRICE_APART:
        return
    least, most = (_values(out._replace(volatility=out.volatility * _VOLATILITY_APART**power)) for power in (-1, 1))
    if np.mean((out.ask < least) | (out.bid > most)) < 0.75:
        return
    times = f" ({ratio:,.{0 if ratio > 1 else 4}f} times)" * bool(1e-4 < ratio < 1e4)
    found = f"quotes near the money are far {'above' if ratio > 1 else 'below'} what its own volatility gives{times}"
    readings = {f"{found}. {cause}": reading for cause, reading in _other_units(quotes).items()}
    for rows, implied in islice(_implied_spots(quotes), 1):
        readings[_about_spot(quotes.at(rows), implied)] = quotes.at(rows)._replace(spot=np.full(len(rows), implied))
    misfits = {message: _misfit(reading) for message, reading in readings.items()}
    best = min(misfits, key=misfits.__getitem__)
    yield best if misfits[best] < np.log(2) else f"{found}. Check the units of both, the spot and the dates"


def _other_units(quotes: _Quotes) -> dict[str, _Quotes]:
    """The usual faults, each with the quotes as they would be without it."""

    def scaled(factor: Floats | float, *names: str) -> _Quotes:
        return quotes._replace(**{name: getattr(quotes, name) * factor for name in names})

    readings = {
        "The volatility seems to be a fraction (--fraction volatility)": scaled(100, "volatility"),
        "The volatility seems to be in percent (--percent volatility)": scaled(0.01, "volatility"),
        "They seem to be in units of the underlying; multiply them by the spot": scaled(quotes.spot, "bid", "ask"),
        "They seem to be in cents, or for 100 shares; divide them by 100": scaled(0.01, "bid", "ask"),
        "The spot and the strikes seem to be in cents; divide them by 100": scaled(0.01, "spot", "strike"),
    }
    if np.nanmedian(quotes.expiry) > 2:
        readings["The expiry seems to be in days (--column days=NAME)"] = scaled(1 / DAYS_PER_YEAR, "expiry")
    return readings


def _near_the_money(quotes: _Quotes) -> _Quotes:
    """And not on their last days, when the hour matters and a file may lack it."""
    distance = np.log(quotes.strike / quotes.spot)
    is_usable = (np.abs(distance) < 0.15) & (quotes.volatility > 0) & (quotes.expiry > 2 / DAYS_PER_YEAR)
    rows = np.flatnonzero(is_usable & quotes.follows_spot)
    return quotes.at(rows[ranks(2 * quotes.series[rows] + (distance[rows] > 0), np.abs(distance[rows])) < _NEAREST])


def _misfit(quotes: _Quotes) -> float:
    near = _near_the_money(quotes)
    return float(np.quantile(np.abs(np.log(_ratios(near))), 0.8)) if len(near.bid) else np.inf


def _ratios(quotes: _Quotes) -> Floats:
    return 0.5 * (quotes.bid + quotes.ask) / np.fmax(_values(quotes), 1e-200)


def _values(quotes: _Quotes) -> Floats:
    """Of Europeans with no carry, which depend on the deviation alone. So no misread term is out of range."""
    found = price(
        kind=np.where(quotes.sign > 0, "call", "put"),
        spot=quotes.spot,
        strike=quotes.strike,
        expiry=1.0,
        volatility=np.minimum(quotes.volatility * np.sqrt(quotes.expiry), 5.0),
        rate=0.0,
        exercise="european",
        backend="numpy",
        errors="coerce",
    )
    return np.asarray(found.price)


def _far_from_spot(quotes: _Quotes) -> Iterator[str]:
    return (_about_spot(quotes.at(rows), implied) for rows, implied in _implied_spots(quotes))


def _implied_spots(quotes: _Quotes) -> Iterator[tuple[Ints, float]]:
    """The rows of each chain whose spot is far from its quotes' own, and that; NaN if no spot would do.

    No option is worth less than it pays now, so the spot is at most K + C and at least K − P. Deep in the money both
    are close.
    """
    bounds = quotes.strike + quotes.sign * quotes.ask
    is_usable = quotes.follows_spot & (quotes.spot > 0) & (quotes.expiry < 1)
    is_broken = is_usable & (quotes.sign * (1 - bounds / quotes.spot) > _STALE + _CARRY * quotes.expiry)
    for rows in members_of(quotes.chain) if is_broken.any() else ():
        if len(broken := rows[is_broken[rows]]) >= max(2, 0.1 * is_usable[rows].sum()):
            side = quotes.sign[broken].mean()
            is_one_spot = abs(side) > 0.8 and quotes.ask[rows].max() > 0.01 * quotes.spot[broken].min()
            yield rows, float(np.quantile(bounds[broken], 0.25 if side > 0 else 0.75)) if is_one_spot else np.nan


def _about_spot(quotes: _Quotes, implied: float) -> str:
    spot = np.nanmedian(quotes.spot)
    if np.isnan(implied):
        return (
            f"at a spot of {spot:g}, many options are quoted far below what they pay at once. The quotes may be in "
            "units of the underlying, or the spot and the strikes in cents; put them in one unit"
        )
    rounded = float(f"{implied:.3g}")
    return (
        f"the quotes imply a spot of about {rounded:g}, far from {spot:g}. That may be from another day or column, or "
        "be adjusted for a split; give the spot of the quotes (--spot)"
    )


def _too_dear(quotes: _Quotes) -> Iterator[str]:
    count = np.count_nonzero(quotes.bid > 1.1 * np.where(quotes.sign > 0, quotes.spot, quotes.strike))
    if count >= max(2, 0.1 * len(quotes.bid)):
        yield (
            f"{count:,} of {len(quotes.bid):,} options are bid above the most that they can pay. The quotes may be in "
            "cents or for 100 shares, or the spot may be too low; put them in one unit, or give the spot (--spot)"
        )
