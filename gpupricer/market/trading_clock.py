"""Trading time, in which most of a day's variance falls in its session and a weekend has little."""

import dataclasses
import numbers
import re

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.errors import ChainError
from gpupricer.market.calendars import DAY, Calendar, Moments
from gpupricer.model.curves import DAYS_PER_YEAR

LEAST_PACE = 1e-9  # so that trading time never quite stands still
_SESSIONS_A_YEAR = 252
_FURTHEST = 100.0  # in years. A later expiry has the pace of that one.
_WANTED = "give 'calendar', 'trading', a TradingClock, or text such as trading:overnight=0.3,closed_day=0"


@dataclasses.dataclass(frozen=True)
class TradingClock:
    """A clock for volatility and theta, as in `fit_chain(chain, clock=TradingClock(closed_day=0))`.

    A trading day counts 1, and a year 252 + 113·`closed_day`. Interest still accrues by the calendar.

    Args:
        overnight: the share of a trading day that falls in the night before its session.
        closed_day: what each day of a weekend, or a holiday, counts.
    """

    overnight: float = 0.2
    closed_day: float = 0.1

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
                raise ValueError(f"{name} is {value!r}; give a share of a trading day, from 0 to 1")


def is_clock(text: object) -> bool:
    """Or else a column of that name means something else."""
    return isinstance(text, TradingClock) or re.match(r"\s*(calendar|trading)", str(text), re.IGNORECASE) is not None


def clock_in(given: object) -> TradingClock | None:
    """None is the calendar's."""
    if given is None or isinstance(given, TradingClock):
        return given
    name, *settings = re.split(r"\s*[:,]\s*", str(given).strip().lower())
    if name == "calendar" and not settings:
        return None
    pairs = [each.replace("-", "_", each.startswith("closed-")).partition("=") for each in settings]
    try:
        shares = {key: float(value) for key, _, value in pairs}
    except ValueError:
        raise ChainError(f"clock is {given!r}; {_WANTED}") from None
    if name != "trading" or len(shares) < len(pairs) or shares.keys() - {"overnight", "closed_day"}:
        raise ChainError(f"clock is {given!r}; {_WANTED}")
    return TradingClock(**shares)


def clock_as_text(clock: TradingClock | None) -> str:
    if clock is None:
        return "calendar"
    settings = f":overnight={float(clock.overnight)!r},closed_day={float(clock.closed_day)!r}"
    return "trading" if clock == TradingClock() else f"trading{settings}"


def days_a_year(clock: TradingClock | None, calendar: Calendar) -> float:
    if clock is None or calendar.never_closes:
        return DAYS_PER_YEAR
    return _SESSIONS_A_YEAR + (DAYS_PER_YEAR - _SESSIONS_A_YEAR) * clock.closed_day


def paces(clock: TradingClock | None, calendar: Calendar, as_of: Moments, expiry: Floats) -> Floats:
    """The clock's years for each calendar year, from each moment up to its expiry. It is 1 where no time is left."""
    found, is_open = np.ones(len(expiry)), (expiry > 0) & ~np.isnat(as_of)
    if clock is None or calendar.never_closes or not is_open.any():
        return found
    origin, spans = (
        as_of[is_open].min().astype("datetime64[D]") - DAY,
        DAYS_PER_YEAR * np.minimum(expiry[is_open], _FURTHEST),
    )
    starts = (as_of[is_open] - origin) / DAY
    knots, elapsed = _elapsed(clock, calendar, origin + np.arange(int((starts + spans).max()) + 2) * DAY)
    days = np.interp(starts + spans, knots, elapsed) - np.interp(starts, knots, elapsed)
    found[is_open] = days / spans * DAYS_PER_YEAR / days_a_year(clock, calendar) + LEAST_PACE
    return found


def _elapsed(clock: TradingClock, calendar: Calendar, days: Moments) -> tuple[Floats, Floats]:
    """Each open and close, in calendar days from the first midnight; and the trading days that have passed by then.

    A closed day runs from the usual hour of the close to that hour again, so a night ends with its session's open.
    """
    hours, is_open = calendar.hours(days), calendar.last_sessions(days).day == days
    opens, closes = ((each - days[0]) / DAY for each in (hours.opens, hours.closes))
    knots = np.column_stack([np.where(is_open, opens, closes), closes]).ravel()
    counts = np.where(is_open[:, None], [clock.overnight, 1 - clock.overnight], [clock.closed_day, 0.0])
    return np.maximum.accumulate(knots), np.cumsum(counts)
