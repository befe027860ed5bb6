"""All that prices one underlying's options at one time."""

import datetime as dt
import os
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, TypeAlias, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from gpupricer.arrays import Array, Floats
from gpupricer.batch.options import OptionKeywords, Options
from gpupricer.batch.unused import unused_among, warning_for
from gpupricer.market import by_hand, display
from gpupricer.market.calendars import calendar_named
from gpupricer.market.carry import Carry
from gpupricer.market.clock import local
from gpupricer.market.estimates import SizeEstimate
from gpupricer.market.listings import listing_of, underlying_of
from gpupricer.market.saved import market_from_record, market_record, read_market, write_market
from gpupricer.market.smiles import Smiles, checked, elementwise
from gpupricer.market.state import MarketState
from gpupricer.market.term_structure import listed_term_structure, term_structure_at
from gpupricer.market.terms import Terms
from gpupricer.market.trading_clock import TradingClock
from gpupricer.market.valuation import numbers_of
from gpupricer.model.curves import DAYS_PER_YEAR
from gpupricer.model.terms import HIGHEST_VOLATILITY, PAIRS, CurveLike, ScheduleLike
from gpupricer.result import Result
from gpupricer.status import Failures, Status
from gpupricer.text.dates import DateLike

ExpiryLike: TypeAlias = ArrayLike | DateLike | Iterable[float | DateLike]
_DatedAmounts: TypeAlias = Iterable[tuple[float | DateLike, float]] | Mapping[Any, float] | pd.DataFrame | None


class Market:
    """All that prices one underlying's options at one time. It never changes.

    `fit_market` finds one in a chain, `load_market` reads one, and these keywords make one by hand. Wherever a method
    takes `expiry`, that is years, a tenor such as "30d", or a date, which counts as an expiration. Keywords broadcast.

    Args:
        spot: the underlying's price.
        rate, volatility, dividend_yield: each a number or a curve, whose points may be dates.
        symbol: it sets the calendar, the time at which options settle, and their usual exercise style.
        as_of: a date, which means its close, or a moment. Without it, every time is in years.
        dividends, proportional_dividends, events: (date or years, size) pairs, or frames such as a market gives.
        dividend_model: as for `price`.
        exercise, calendar: in the place of those of the symbol.
        clock: "calendar", "trading" or a `TradingClock`, of which the volatility and theta are per year.

    Example:
        >>> import gpupricer as gp
        >>> market = gp.Market(as_of="2025-03-03", spot=102, rate=0.04, volatility=0.25, dividends=[("2025-05-12", 1)])
        >>> market.price(kind="put", strike=[95, 100], expiry="2025-06-20").price.round(2)
        array([2.55, 4.52])
    """

    __slots__ = ("_state",)
    _state: MarketState

    def __init__(
        self,
        *,
        symbol: str | None = None,
        as_of: DateLike | None = None,
        spot: float,
        rate: float | CurveLike,
        volatility: float | CurveLike,
        dividend_yield: float | CurveLike = 0.0,
        dividends: _DatedAmounts = None,
        proportional_dividends: _DatedAmounts = None,
        events: _DatedAmounts = None,
        dividend_model: str = "spot",
        exercise: str | None = None,
        calendar: str | None = None,
        clock: TradingClock | str = "calendar",
    ) -> None:
        symbol, listing = None if symbol is None else underlying_of(symbol), listing_of(symbol)
        hours = listing.calendar if calendar is None else calendar_named(calendar)
        now = by_hand.clock_at(as_of, hours)
        carry = Carry(
            as_of=None if now is None else now.as_of[0].item(),
            calendar=hours,
            spot=by_hand.checked_term("spot", spot),
            rate=by_hand.term_structure_of("rate", rate, now),
            dividend_yield=by_hand.term_structure_of("dividend_yield", dividend_yield, now),
            dividends=by_hand.dated_list_of("dividends", dividends, symbol, now),
            proportional_dividends=by_hand.dated_list_of("proportional_dividends", proportional_dividends, symbol, now),
            events=by_hand.dated_list_of("events", events, symbol, now),
            dividend_model=by_hand.checked_label("dividend_model", dividend_model),
            clock=by_hand.trading_clock_of(clock, now),
        )
        style = by_hand.checked_label("exercise", exercise or ("european" if listing.is_european else "american"))
        curve = by_hand.term_structure_of("volatility", volatility, now)
        object.__setattr__(self, "_state", MarketState(symbol=symbol, exercise=style, carry=carry, volatility=curve))

    @classmethod
    def _of(cls, state: MarketState) -> "Market":
        market = object.__new__(cls)
        object.__setattr__(market, "_state", state)
        return market

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Market never changes; for another {name}, use shifted or make a new one")

    def __delattr__(self, name: str) -> None:
        raise AttributeError("a Market never changes")

    def __getstate__(self) -> dict[str, Any]:
        """As it is saved, so that a pickle names no private class."""
        return market_record(self._state)

    def __setstate__(self, record: Mapping[str, Any]) -> None:
        object.__setattr__(self, "_state", market_from_record(record))

    def __str__(self) -> str:
        return display.as_text(self._state)

    def _repr_html_(self) -> str:
        return display.as_html(self._state)

    def __repr__(self) -> str:
        counts = {"fitted expiries": len(self.smiles.expiries), "dividends": len(self._state.carry.dividends)}
        counts |= {"events": len(self._state.carry.events), "warnings": len(self._state.warnings)}
        listed = "".join(f", {name} {count}" for name, count in counts.items() if count)
        return f"<{display.title_of(self._state)}: spot {self.spot:g}{listed}>"

    @property
    def symbol(self) -> str | None:
        """Of the underlying: SPX for the root SPXW too."""
        return self._state.symbol

    @property
    def as_of(self) -> pd.Timestamp | None:
        """In the zone of its exchange. None if it was given no date."""
        return self._state.zoned_as_of

    @property
    def spot(self) -> float:
        """Of options on futures, the first future's price."""
        return self._state.carry.spot

    @property
    def clock(self) -> TradingClock | str:
        """Of which volatility and theta are per year: "calendar", or a `TradingClock`."""
        return self._state.carry.clock or "calendar"

    @property
    def dividends(self) -> pd.DataFrame:
        """The cash dividends: `ex_date` (or years, if they were given so), `amount`, and whether it is `implied`.

        An implied one has the standard `error` of its amount, and the `earliest` and `latest` day that it may fall on.
        """
        table, estimates = self._table("dividends", "ex_date")
        windows = [each.window if each else (None, None) for each in estimates]
        ends = {name: [window[end] for window in windows] for end, name in enumerate(("earliest", "latest"))}
        return table.assign(**{name: pd.Series(times, dtype=table["ex_date"].dtype) for name, times in ends.items()})

    @property
    def events(self) -> pd.DataFrame:
        """Their `date` (or years), `deviation`, whether that is `implied`, and if so its standard `error`."""
        return self._table("events", "date")[0]

    def _table(self, name: str, when: str) -> tuple[pd.DataFrame, list[SizeEstimate | None]]:
        carry = self._state.carry
        entries, found = getattr(carry, name), {each.when: each for each in getattr(self._state.estimates, name) or ()}
        times = [
            local(at, carry.calendar).replace(tzinfo=None) if isinstance(at, dt.datetime) else at for at, _ in entries
        ]
        estimates = [found.get(at) for at, _ in entries]
        columns = {
            when: pd.Series(times, dtype=None if times else "datetime64[us]"),
            PAIRS[name].entry: np.array([size for _, size in entries], dtype=np.float64),
            "implied": np.array([each is not None for each in estimates], dtype=bool),
            "error": np.array([each.error if each else np.nan for each in estimates], dtype=np.float64),
        }
        return pd.DataFrame(columns), estimates

    @property
    def estimates(self) -> pd.DataFrame:
        """How well the quotes fix the `rate` and the `dividend_yield`, with a row for each that was implied.

        Each has an `expiry`, which is a year or else the last that has pairs; the `value` there of the smooth curve;
        its standard `error`; and whether that is small enough to call it `fixed`.
        """
        found = {name: getattr(self._state.estimates, name) for name in ("rate", "dividend_yield")}
        rows = {name: (each.expiry, each.value, each.error, each.is_fixed) for name, each in found.items() if each}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["expiry", "value", "error", "fixed"])

    @property
    def smiles(self) -> Smiles:
        return Smiles(self._state.surface)

    @property
    def warnings(self) -> list[str]:
        """What is in doubt. Each was also a Python warning when the market was fitted."""
        return list(self._state.warnings)

    def rate(self, *, expiry: ExpiryLike) -> NDArray[np.float64]:
        """The zero rate, continuously compounded."""
        return elementwise(self._state.carry.rate.at, self._years(expiry, may_be_zero=True))

    def dividend_yield(self, *, expiry: ExpiryLike) -> NDArray[np.float64]:
        """What is left after the dividends, which is mostly the cost of borrowing. That of a future is the rate."""
        return elementwise(self._state.carry.yields.at, self._years(expiry, may_be_zero=True))

    def forward(self, *, expiry: ExpiryLike) -> NDArray[np.float64]:
        return elementwise(self._state.carry.forward, self._years(expiry, may_be_zero=True))

    def volatility(self, *, strike: ArrayLike, expiry: ExpiryLike) -> NDArray[np.float64]:
        """The one that `price` uses: that of the spot between its dividends and events."""
        found = elementwise(self._state.surface.at, checked("strike", strike), self._years(expiry))
        return np.minimum(found, HIGHEST_VOLATILITY)

    def black_volatility(self, *, strike: ArrayLike, expiry: ExpiryLike) -> NDArray[np.float64]:
        """The one that gives the European price by Black's formula at the forward, dividends and events included.

        It is for other libraries, and so is per calendar year on any clock.
        """

        def volatility(strike: Floats, expiry: Floats) -> Floats:
            black = self._state.surface.black(expiry)
            return np.asarray(black.at(np.log(strike / black.forward)) / np.sqrt(expiry))

        return elementwise(volatility, checked("strike", strike), self._years(expiry))

    def term_structure(self, expiry: ExpiryLike | None = None) -> pd.DataFrame:
        """A row for each listed expiration, or for each `expiry` that is given.

        It has `expiry`, `forward`, `rate` and `dividend_yield`; and Black's volatilities on the market's clock:
        `atm_volatility`, `forward_volatility` since the row before, `risk_reversal_25`, `butterfly_25` and
        `variance_swap`. Listed ones also have their `expiration`, their two-sided `quotes`, and the share of those
        that have the fitted price `inside`.
        """
        if expiry is None:
            if not self._state.listed:
                raise ValueError(
                    "this market has no listed expirations; give some, as in term_structure(['30d', '1y'])"
                )
            return listed_term_structure(self._state)
        if np.isnan(years := np.ravel(self._years(expiry))).any():
            raise ValueError("an expiry is missing; give years, a tenor such as '30d', or a date")
        return term_structure_at(self._state, years)

    def _years(self, expiry: ExpiryLike, *, may_be_zero: bool = False) -> Floats:
        return checked("expiry", self._state.years_to(expiry), may_be_zero=may_be_zero)

    def price(
        self,
        *,
        kind: ArrayLike,
        strike: ArrayLike,
        expiry: ExpiryLike,
        exercise: ArrayLike | None = None,
        upper_strike: ArrayLike | None = None,
        payout: ArrayLike | None = None,
        exercise_times: ScheduleLike | None = None,
        exercise_from: ArrayLike | None = None,
        **options: Unpack[OptionKeywords],
    ) -> Result:
        """As `gpupricer.price`, with the market's own terms. The Greeks hold each contract's volatility still.

        The exercise style is by default that of the chain. A European digital or spread takes the whole smile, and not
        one volatility. Where the fit missed the quotes, the status is `POOR_FIT`, with numbers and without an error.
        """
        raises = Options.checked(**options).raises
        given = {"kind": kind, "strike": strike, "expiry": self._state.years_to(expiry), "exercise": exercise}
        given |= {"upper_strike": upper_strike, "payout": payout, "exercise_from": exercise_from}
        shape, contracts = _flattened(given, exercise_times)
        terms = self._state.terms_of(contracts)
        for name in unused_among(
            {"exercise": terms.exercise, "exercise_times": exercise_times, "exercise_from": exercise_from}
        ):
            warnings.warn(warning_for(name), stacklevel=2)
        result, _ = self._state.priced(terms, options)
        if raises:
            Failures(result._failures).raise_first(shape, set(Status) - {Status.POOR_FIT})
        numbers = {name: values.reshape(shape)[()] for name, values in numbers_of(result).items()}  # one's are floats
        return replace(result, **numbers, status=result.status.reshape(shape))

    def shifted(
        self, spot: float = 0.0, volatility: float = 0.0, rate: float = 0.0, days: float = 0.0, sticky: str = "strike"
    ) -> "Market":
        """Another market: after a shock, and then some calendar days.

        While the days pass, the spot is still but for its dividends, each expiration keeps its rate, its yield and its
        volatilities, and an event that passes is gone.

        Args:
            spot: a relative move, as -0.1 for a fall of 10%.
            volatility, rate: added to every one. No volatility falls below 0.
            days: 0 or more.
            sticky: "strike" keeps each contract's volatility, and "delta" moves the smile with the forward.
        """
        shocks = {"spot": spot, "volatility": volatility, "rate": rate, "days": days}
        spot, volatility, rate, days = (by_hand.checked_number(*shock) for shock in shocks.items())
        if spot <= -1:
            raise ValueError(f"spot is {spot:g}; give a relative move above -1, such as -0.1 for a fall of 10%")
        if not 0 <= days <= 100 * DAYS_PER_YEAR:
            raise ValueError(f"days is {days:g}; give from 0 to 36,500, for a market cannot go back in time")
        if sticky not in ("strike", "delta"):
            raise ValueError(f"sticky is {sticky!r}; give 'strike' or 'delta'")
        years = days / DAYS_PER_YEAR
        return Market._of(self._state.shifted(spot=spot, volatility=volatility, rate=rate, years=years, sticky=sticky))

    def save(self, path: str | os.PathLike[str]) -> None:
        """As JSON, which `load_market` reads in this release and in every later one."""
        write_market(self._state, path)


def load_market(path: str | os.PathLike[str]) -> Market:
    """Reads a market that `Market.save` or `gpupricer fit --save-market` wrote.

    Raises:
        ChainError: if the file is missing, is damaged, or is from a newer release.
    """
    return Market._of(read_market(path))


def _flattened(given: Mapping[str, Array], exercise_times: Array) -> tuple[tuple[int, ...], Terms]:
    """The shape that the contracts' terms broadcast to, and those terms in C order."""
    arrays = {name: np.asarray(value) for name, value in given.items() if value is not None}
    times = None if exercise_times is None else np.asarray(exercise_times, dtype=np.float64)
    shapes = {name: each.shape for name, each in arrays.items()} | (
        {} if times is None else {"exercise_times": times.shape[:-1]}
    )
    try:
        shape = np.broadcast_shapes(*shapes.values())
    except ValueError:
        listed = ", ".join(f"{name} {each}" for name, each in shapes.items() if each)
        raise ValueError(
            f"the terms' shapes do not broadcast: {listed}; give one value, or one for each contract"
        ) from None
    flat = {name: np.broadcast_to(each, shape).ravel() for name, each in arrays.items()}
    if times is not None and times.ndim > 1:
        times = np.broadcast_to(times, (*shape, times.shape[-1])).reshape(-1, times.shape[-1])
    return shape, Terms(count=int(np.prod(shape)), exercise_times=times, **flat)
