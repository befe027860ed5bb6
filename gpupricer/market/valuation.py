"""Prices and implied volatilities of `Terms`.

A dividend may be due at once, as on the evening before its ex-date. The holder then takes the better of the payoff now
and the contract on the lower spot. That is worked out here exactly: a lattice would spend most of its nodes on the
instant before the drop.

The pricer knows only the calendar. On a trading clock, a contract is priced at the calendar's volatility that gives it
the same variance, and its Greeks are then put in the clock's units.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from gpupricer.arrays import Array, Floats, Ints, Mask
from gpupricer.batch.options import OptionKeywords
from gpupricer.errors import ChainError
from gpupricer.implied import implied_volatility
from gpupricer.market.terms import Terms
from gpupricer.market.trading_clock import LEAST_PACE
from gpupricer.model.curves import Curves
from gpupricer.model.payoffs import ABOVE, BELOW, BETWEEN
from gpupricer.model.terms import HIGHEST_VOLATILITY, INSTANT, Exercise
from gpupricer.pricing import price
from gpupricer.result import GREEKS, HIGHER_ORDER_GREEKS, ImpliedResult, Result
from gpupricer.status import Failure, Status

AnyResult = TypeVar("AnyResult", Result, ImpliedResult)
_SPOT_POWERS = {"delta": 1, "gamma": 2, "vanna": 1, "charm": 1}  # how often each Greek is differentiated by the spot
_PACE_POWERS = {"volatility": -0.5, "vega": 0.5, "vanna": 0.5, "volga": 1.0, "theta": -1.0, "charm": -1.0}
_NO_TRADING_TIME = "the clock counts no time before expiry; give its overnight or closed_day a share above 0"


class _Drop(NamedTuple):
    """What is left of some terms once the dividends that are due at once have been paid."""

    after: Terms
    is_due: Mask
    kept: Floats  # the slope of the spot after in the spot before


def priced(terms: Terms, options: OptionKeywords) -> Result:
    parts = _on_calendar(terms).by_underlying()
    return _on_clock(joined([(rows, _priced(part, options)) for rows, part in parts]), terms.pace)


def implied(terms: Terms, quotes: Floats, options: OptionKeywords) -> ImpliedResult:
    parts = terms.but(volatility=None).by_underlying()
    found = _on_clock(joined([(rows, _implied(part, quotes[rows], options)) for rows, part in parts]), terms.pace)
    if terms.pace is None:
        return found
    return with_verdict(found, found.ok & (terms.pace < 2 * LEAST_PACE), Status.INDETERMINATE, _NO_TRADING_TIME)


def _on_calendar(terms: Terms) -> Terms:
    if terms.pace is None:
        return terms
    if isinstance(terms.volatility, Curves):
        factors = np.column_stack([np.ones(terms.count), np.sqrt(terms.pace)])
        return terms.but(volatility=Curves(terms.volatility.points * factors[:, None]))
    given = terms.numbers("volatility")
    is_sound = (given >= 0) & (given <= HIGHEST_VOLATILITY)  # or else its message shows it as it was given
    return terms.but(volatility=np.where(is_sound, np.minimum(given * np.sqrt(terms.pace), HIGHEST_VOLATILITY), given))


def _on_clock(outcome: AnyResult, pace: Floats | None) -> AnyResult:
    for name, values in numbers_of(outcome).items():
        if pace is not None and name in _PACE_POWERS:
            values *= pace ** _PACE_POWERS[name]
    return outcome


def lenient(options: OptionKeywords) -> OptionKeywords:
    """For numbers that are only a step on the way."""
    return {**options, "errors": "coerce", "greeks": False}


def numbers_of(outcome: Result | ImpliedResult) -> dict[str, Array]:
    """Its answer, and the Greeks that it has."""
    names = outcome._answer, *GREEKS, *HIGHER_ORDER_GREEKS
    return {name: values for name in names if (values := getattr(outcome, name)) is not None}


def joined(parts: Sequence[tuple[Ints, AnyResult]]) -> AnyResult:
    """From the outcomes of parts, each with its rows in the whole."""
    for rows, outcome in parts:
        if outcome.status.shape != rows.shape:
            raise ChainError(f"the terms have the shape {outcome.status.shape}; give one value, or one for each row")
    if len(parts) == 1:
        return parts[0][1]
    order = np.argsort(np.concatenate([rows for rows, _ in parts]))
    first: AnyResult = parts[0][1]
    fields: dict[str, Array] = {
        name: np.concatenate([getattr(outcome, name) for _, outcome in parts])[order]
        for name in (*numbers_of(first), "status")
    }
    failures = [each._replace(rows=rows[each.rows]) for rows, outcome in parts for each in outcome._failures]
    return replace(first, **fields, _failures=failures)


def _priced(terms: Terms, options: OptionKeywords) -> Result:
    if (drop := _drop_in(terms)) is None:
        return price(**terms.keywords(), **options)
    held = _per_spot_before(price(**drop.after.keywords(), **options), drop)
    if terms.is_european.all():
        return held
    payoffs, deltas = _exercised(terms)
    is_better = drop.is_due & held.ok & (payoffs >= held.price) & (payoffs > 0)
    exercised: dict[str, Array] = {"price": payoffs, "delta": deltas, "exercise_now": True}
    for name, values in numbers_of(held).items():
        np.copyto(values, exercised.get(name, 0.0), where=is_better)
    return held


def _implied(terms: Terms, quotes: Floats, options: OptionKeywords) -> ImpliedResult:
    def is_above_payoff() -> Mask:
        """Or else it has no volatility. With the dividend still to come, the engine says why."""
        return np.asarray(~(quotes <= _exercised(terms)[0] + 1e-12 * terms.numbers("spot")))

    if (drop := _drop_in(terms, is_above_payoff)) is None:
        return implied_volatility(price=quotes, **terms.keywords(), **options)
    return _per_spot_before(implied_volatility(price=quotes, **drop.after.keywords(), **options), drop)


def _drop_in(terms: Terms, is_chosen: Callable[[], Mask | bool] = lambda: True) -> _Drop | None:
    """Of the chosen contracts, or None if no dividend is due at once. A proportional one comes first."""
    if terms.spot is None or (terms.dividends is None and terms.proportional_dividends is None):
        return None
    paid, later = {}, {}
    for name in ("proportional_dividends", "dividends"):
        schedule = getattr(terms, name)
        if (
            isinstance(schedule, np.ndarray)
            and schedule.dtype == np.float64
            and schedule.shape[::2] == (terms.count, 2)
        ):
            times = schedule[..., 0]
            rows, entries = np.nonzero((times <= 2 * INSTANT) & (times > 0))
            if len(rows):
                may_drop = (terms.numbers("expiry") > 2 * INSTANT) & (terms.numbers("spot") > 0) & is_chosen()
                is_due = may_drop[rows] & (schedule[rows, entries, 1] > 0)
                rows, entries = rows[is_due], entries[is_due]
                paid[name], later[name] = (rows, schedule[rows, entries, 1]), schedule.copy()
                later[name][rows, entries] = 0.0
    if not paid:
        return None
    kept, cash = np.ones(terms.count), np.zeros(terms.count)
    if "proportional_dividends" in paid:
        rows, fractions = paid["proportional_dividends"]
        np.multiply.at(kept, rows, 1 - fractions)
    if "dividends" in paid:
        np.add.at(cash, *paid["dividends"])
    spot = terms.numbers("spot") * kept - cash
    is_due = (kept < 1) | (cash > 0)
    after = terms.but(spot=np.where(is_due, np.maximum(spot, 0.0), spot), **later)
    return _Drop(after, is_due, np.where(is_due & (spot <= 0), 0.0, kept))


def _exercised(terms: Terms) -> tuple[Floats, Floats]:
    """What each contract pays if it is exercised now, and the delta of that. NaN if it may not be."""
    may_exercise = (terms.styles == Exercise.AMERICAN) & ~(terms.numbers("exercise_from") > 0)
    payoff, spot = terms.payoff(), terms.numbers("spot")
    piece = np.where(spot < payoff.strike, BELOW, np.where(spot > payoff.upper_strike, ABOVE, BETWEEN))
    with np.errstate(all="ignore"):
        return np.where(may_exercise, payoff.at(spot), np.nan), np.choose(piece, payoff.shares)


def _per_spot_before(outcome: AnyResult, drop: _Drop) -> AnyResult:
    """The Greeks in the spot that still includes the dividend. What is exercised after the drop is held until then."""
    for name, values in numbers_of(outcome).items():
        if name == "exercise_now":
            values[drop.is_due] = False
        elif name in _SPOT_POWERS:
            values *= drop.kept ** _SPOT_POWERS[name]
    return outcome


def with_verdict(result: AnyResult, which: Mask, status: Status, message: str) -> AnyResult:
    """These contracts get this status in the place of their own. They lose their numbers, unless it is `POOR_FIT`."""
    if not which.any():
        return result
    fields: dict[str, Array] = {
        name: values
        if status == Status.POOR_FIT
        else np.where(which, False if values.dtype == bool else np.nan, values)
        for name, values in numbers_of(result).items()
    }
    failure = Failure(np.flatnonzero(which), status, message.replace("{", "{{").replace("}", "}}"), {})
    statuses = np.where(which, status, result.status).astype(np.int8)
    return replace(result, **fields, status=statuses, _failures=[failure, *result._failures])
