"""A flat batch of checked contracts: what every method receives."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]
# An array, or the array module, of whichever library a backend computes with: numpy or CuPy.
Array: TypeAlias = Any
ArrayModule: TypeAlias = Any


def is_on_device(values: object) -> bool:
    return type(values) is not np.ndarray and type(values).__module__.startswith("cupy")


def on_host(values: Array) -> Array:
    return values.get() if is_on_device(values) else values


class Kind:
    """Codes of the payoffs. They are plain integers because numpy compares arrays with enums slowly."""

    NAMES = (
        "call", "put", "straddle", "cash_call", "cash_put", "asset_call", "asset_put",
        "call_spread", "put_spread", "supershare",
    )  # fmt: skip
    CALL, PUT, STRADDLE, CASH_CALL, CASH_PUT, ASSET_CALL, ASSET_PUT, CALL_SPREAD, PUT_SPREAD, SUPERSHARE = range(10)


class Exercise:
    """Codes of the exercise styles."""

    NAMES = ("american", "european", "bermudan")
    AMERICAN, EUROPEAN, BERMUDAN = range(3)


def _any_date(flags: Mask) -> Mask:
    return np.any(flags, axis=1) if flags.size else np.zeros(len(flags), dtype=bool)


class Contracts(NamedTuple):
    """Every field has the contracts on its first axis."""

    row: Ints  # position in the caller's flattened batch
    kind: Ints
    exercise: Ints
    spot: Floats
    strike: Floats
    expiry: Floats
    volatility: Floats
    rate: Floats
    dividend_yield: Floats
    upper_strike: Floats  # equal to `strike` for a payoff with one strike
    payout: Floats
    tolerance: Floats  # the error that the default method may make; a search for a volatility varies it
    dividend_times: Floats  # (contracts, dates), ascending; the expiry where the amount is zero
    dividend_amounts: Floats  # (contracts, dates); zero for padding and for dates outside the contract's life
    exercise_times: Floats  # (contracts, dates), ascending; NaN except for a Bermudan's dates before expiry

    @property
    def size(self) -> int:
        return len(self.row)

    @property
    def is_american(self) -> Mask:
        return np.equal(self.exercise, Exercise.AMERICAN)

    @property
    def is_vanilla(self) -> Mask:
        return self.kind <= Kind.PUT

    @property
    def has_dividends(self) -> Mask:
        return np.asarray(_any_date(self.dividend_amounts > 0))

    @property
    def has_exercise_dates(self) -> Mask:
        return np.asarray(_any_date(self.exercise_times >= 0))

    @property
    def is_exercisable_now(self) -> Mask:
        return np.logical_or(self.is_american, _any_date(self.exercise_times == 0))

    @property
    def first_exercise(self) -> Floats:
        earliest = np.fmin.reduce(np.column_stack([self.exercise_times, self.expiry]), axis=1)
        return np.where(self.is_american, 0.0, earliest)

    @property
    def carry(self) -> Floats:
        return self.rate - self.dividend_yield

    @property
    def deviation(self) -> Floats:
        """The standard deviation of the log spot at expiry."""
        return self.volatility * np.sqrt(self.expiry)

    def take(self, which: Ints | Mask | slice) -> "Contracts":
        if isinstance(which, slice):
            return Contracts._make(field[which] for field in self)
        index = which.nonzero()[0] if which.dtype == np.bool_ else which
        # Both tests are for speed: indexing checks bounds, and steps through the rows even of an empty schedule.
        return Contracts._make(
            field.take(index, axis=0, mode="clip") if field.size else np.empty((len(index), 0)) for field in self
        )
