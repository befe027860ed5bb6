"""The terms of some contracts, as one value that can be cut into rows and changed."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gpupricer.arrays import Array, Floats, Ints, Mask
from gpupricer.batch.at_expiry import at_expiry, values_at_expiry
from gpupricer.batch.labels import Codes, Labels
from gpupricer.batch.unused import without_unused
from gpupricer.model.curves import Curves
from gpupricer.model.payoffs import HAS_UPPER_STRIKE, Kind, Payoff, payoff_of
from gpupricer.model.terms import FRACTIONS, TERMS, Exercise, own_axes


class _PayoffArrays(NamedTuple):
    kind: Floats
    strike: Floats
    upper_strike: Floats
    payout: Floats


@dataclass(frozen=True, kw_only=True, eq=False)
class Terms:
    """Each is what `price` takes: one value for all the contracts, one for each, or None if it is not given.

    Unlike `price`, they may have both a yield and a forward; `by_underlying` says which counts.
    """

    count: int
    kind: Array = None
    spot: Array = None
    strike: Array = None
    expiry: Array = None
    volatility: Array = None
    rate: Array = None
    dividend_yield: Array = None
    dividends: Array = None
    exercise: Array = None
    exercise_times: Array = None
    upper_strike: Array = None
    payout: Array = None
    forward: Array = None
    events: Array = None
    proportional_dividends: Array = None
    dividend_model: Array = None
    exercise_from: Array = None
    # A trading clock's years for each calendar year up to expiry. Volatility and theta are per year of that clock.
    pace: Floats | None = None

    def _given(self) -> dict[str, Array]:
        return {name: value for name in TERMS if (value := getattr(self, name)) is not None}

    def keywords(self) -> dict[str, Array]:
        """For `price`, without any that none of these contracts' exercise styles uses."""
        given = self._given()
        for cached, name in _LABEL_OF.items():
            if np.shape(getattr(self, name)) == (self.count,) and (codes := getattr(self, cached)).min(initial=0) >= 0:
                given[name] = codes.view(Codes)
        return without_unused(given)

    def but(self, **changes: Array) -> "Terms":
        changed = object.__new__(Terms)  # several times as fast as `dataclasses.replace`, and a fit calls this often
        assert changes.keys() <= _FIELDS, changes.keys()
        stale = [cached for cached, name in _LABEL_OF.items() if name in changes or "count" in changes]
        vars(changed).update({name: value for name, value in vars(self).items() if name not in stale}, **changes)
        return changed

    def take(self, rows: Ints) -> "Terms":
        """The contracts at these positions."""
        taken = {name: _taken(name, value, rows) for name, value in self._given().items()}
        found = self.but(count=len(rows), pace=None if self.pace is None else self.pace[rows], **taken)
        vars(found).update({cached: vars(self)[cached][rows] for cached in _LABEL_OF if cached in vars(self)})
        return found

    def as_arrays(self) -> "Terms":
        """For terms that will be cut many times, which a Series is slow at."""
        found = self.but(
            **{name: each.to_numpy() for name, each in self._given().items() if isinstance(each, pd.Series)}
        )
        vars(found).update(kinds=self.kinds, styles=self.styles)
        return found

    def numbers(self, name: str) -> Floats:
        """Of a numeric term, for each contract: NaN if it is missing or no number, and a curve's value at expiry."""
        value = getattr(self, name)
        if isinstance(value, Curves):
            value = values_at_expiry(name, {name: value, "expiry": self.numbers("expiry")})
        return as_floats(np.nan if value is None else value, self.count)

    @property
    def clock_years(self) -> Floats:
        """The time over which the volatility acts."""
        return self.numbers("expiry") if self.pace is None else self.numbers("expiry") * self.pace

    @cached_property
    def kinds(self) -> Ints:
        return _for_each(Labels("kind").encode(self.kind), self.count)

    @property
    def signs(self) -> Floats:
        return signs_of(self.kinds)

    @cached_property
    def styles(self) -> Ints:
        codes = Exercise.AMERICAN if self.exercise is None else Labels("exercise").encode(self.exercise)
        return _for_each(np.asarray(codes), self.count)

    @property
    def is_european(self) -> Mask:
        return np.asarray(self.styles == Exercise.EUROPEAN)

    @property
    def is_on_future(self) -> Mask:
        """Whether the forward is the underlying: there is no spot, or it is the forward and nothing is paid."""
        if self.forward is None or self.spot is None:
            return np.full(self.count, self.forward is not None)
        spot, forward = self.numbers("spot"), self.numbers("forward")
        pays = self.dividends is not None or self.proportional_dividends is not None
        return np.asarray((np.isnan(spot) & ~np.isnan(forward)) | ((spot == forward) & ~self._has_yield & (not pays)))

    @property
    def _has_yield(self) -> Mask:
        """One that is out of range counts as none, for a forward can set any yield."""
        value, term = self.dividend_yield, FRACTIONS["dividend_yield"]
        if isinstance(value, Curves):
            return np.broadcast_to(~np.isnan(value.points[..., 0, 1]), self.count)
        yields = self.numbers("dividend_yield")
        is_in_range = (yields >= term.lowest) & (yields <= term.highest)
        return np.asarray(is_in_range | (~np.isnan(yields) & np.isnan(self.numbers("forward"))))

    def payoff(self) -> Payoff:
        """That of a kind that is not known is a call's."""
        kinds, strike = np.maximum(self.kinds, 0), self.numbers("strike")
        upper_strike = np.where(HAS_UPPER_STRIKE[kinds], self.numbers("upper_strike"), strike)
        payout = np.nan_to_num(self.numbers("payout"), nan=1.0)
        with np.errstate(all="ignore"):
            return payoff_of(_PayoffArrays(kinds.astype(np.float64), strike, upper_strike, payout))

    def by_underlying(self) -> Iterator[tuple[Ints, "Terms"]]:
        """The rows with a yield, those with a spot and a forward, and those on a future; each for one call of `price`.

        Of a yield and a forward the yield wins.
        """
        if self.forward is None:
            yield np.arange(self.count), self
            return
        if not self.count:
            yield np.arange(self.count), self.but(forward=None, spot=self.forward if self.spot is None else self.spot)
            return
        is_future, has_yield = self.is_on_future, self._has_yield
        for chosen, part in (
            (~is_future & has_yield, self.but(forward=None)),
            (~is_future & ~has_yield, self.but(dividend_yield=None)),
            (is_future, self.but(spot=None, dividend_yield=None)),
        ):
            if chosen.any():
                rows = np.flatnonzero(chosen)
                yield rows, part if chosen.all() else part.take(rows)

    def forwards_at(self, dividend_yield: Floats | float) -> Floats:
        """At this constant yield, of any size, in the place of their own yield or forward."""
        terms = self._of_market() | {"dividend_yield": dividend_yield, "forward": None}
        return np.broadcast_to(at_expiry(terms).forward, self.count)

    def own_forwards(self) -> Floats:
        """Of terms that have a forward or a yield, and not both."""
        return at_expiry(self._of_market()).forward if self.forward is None else self.numbers("forward")

    def yields_and_forwards(self) -> tuple[Floats, Floats]:
        """Each contract's, from whichever of the two it has."""
        yields, forwards = np.full((2, self.count), np.nan)
        for rows, part in self.by_underlying():
            found = at_expiry({"spot": None} | part._of_market())
            yields[rows] = found.dividend_yield
            forwards[rows] = found.forward if part.forward is None else part.numbers("forward")
        return yields, forwards

    def _of_market(self) -> dict[str, Array]:
        """Those that a forward depends on."""
        names = "spot", "forward", "expiry", "rate", "dividend_yield", "dividends", "proportional_dividends"
        return {name: value for name in names if (value := getattr(self, name)) is not None}


_FIELDS = Terms.__dataclass_fields__.keys()
_LABEL_OF = {"kinds": "kind", "styles": "exercise"}  # the properties that keep the codes of a term


def signs_of(kinds: Ints) -> Floats:
    """1 for a call, -1 for a put, and 0 for anything else."""
    return np.where(kinds == Kind.CALL, 1.0, np.where(kinds == Kind.PUT, -1.0, 0.0))


def as_floats(values: Array, count: int) -> Floats:
    """NaN for whatever is no number."""
    if isinstance(values, float):
        return np.full(count, values)
    if isinstance(dtype := getattr(values, "dtype", None), np.dtype) and dtype.kind in "fiu":
        numbers = np.asarray(values.to_numpy() if isinstance(values, pd.Series) else values, dtype=np.float64)
    else:
        numbers = pd.to_numeric(pd.Series(values), errors="coerce").to_numpy(np.float64, na_value=np.nan)
    return _for_each(numbers, count)


def _for_each(values: NDArray[Any], count: int) -> NDArray[Any]:
    if values.shape == (count,):
        return values
    return np.broadcast_to(values, count) if values.ndim else np.full(count, values)


def _taken(name: str, value: Array, rows: Ints) -> Array:
    if isinstance(value, Curves):
        return Curves(value.points[rows]) if value.points.ndim > 2 else value
    if np.ndim(value) <= own_axes(name) or (own_axes(name) and len(value) == 1 and len(rows)):
        return value
    return value.iloc[rows] if isinstance(value, pd.Series) else np.asarray(value).take(rows, axis=0)
