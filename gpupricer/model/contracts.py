"""A flat batch of checked contracts: what every method receives."""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Array, Floats, Ints, Mask
from gpupricer.model.derived import Derived
from gpupricer.model.payoffs import HAS_PAYOUT, Kind, amount_paid
from gpupricer.model.terms import ESCROWED


def _any_date(flags: Mask) -> Mask:
    return np.any(flags, axis=1) if flags.size else np.zeros(len(flags), dtype=bool)


class VaryingArrays(NamedTuple):
    """What may change in time. Each list has the shape (contracts, entries, 2), and is as the caller gave it.

    The contracts' own rate, yield and volatility are those of the curves at expiry. Changing one shifts its curve.
    """

    rate: Floats
    dividend_yield: Floats
    volatility: Floats
    events: Floats
    proportional_dividends: Floats
    exercise_from: Floats
    dividend_model: Floats
    event_variance: Floats  # over the contract's life
    is_varying: Mask  # or else the contract is the same without all this

    @property
    def is_escrowed(self) -> Mask:
        return np.equal(self.dividend_model, ESCROWED)


class _ContractArrays(NamedTuple):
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
    is_future: bool = False  # the spot is a forward, and the yield follows the rate
    varying: VaryingArrays | None = None


class Contracts(_ContractArrays, Derived[Floats, Mask]):
    """Every array has the contracts on its first axis."""

    __slots__ = ()

    @property
    def size(self) -> int:
        return len(self.row)

    @property
    def has_dividends(self) -> Mask:
        return np.asarray(_any_date(self.dividend_amounts > 0))

    @property
    def has_exercise_dates(self) -> Mask:
        return np.asarray(_any_date(self.exercise_times >= 0))

    @property
    def is_exercisable_now(self) -> Mask:
        starts_now = self.varying is None or self.varying.exercise_from == 0
        return np.logical_or(self.is_american & starts_now, _any_date(self.exercise_times == 0))

    @property
    def is_varying(self) -> Mask:
        return np.zeros(self.size, dtype=bool) if self.varying is None else self.varying.is_varying

    def take(self, which: Ints | Mask | slice) -> "Contracts":
        index = which if isinstance(which, slice) or which.dtype != np.bool_ else which.nonzero()[0]
        *arrays, is_future, varying = self
        varying = varying and VaryingArrays._make(_taken(each, index) for each in varying)
        return Contracts._make((*(_taken(each, index) for each in arrays), is_future, varying))


def _taken(values: Array, index: Array) -> Array:
    if isinstance(index, slice):
        return values[index]
    # Both are for speed: indexing checks bounds, and steps through the rows even of an empty schedule.
    return values.take(index, axis=0, mode="clip") if values.size else np.empty((len(index), *values.shape[1:]))


def error_unit(contracts: Contracts) -> Floats:
    """The amount that errors are measured in: the larger of spot and strike, or a digital's largest payoff."""
    paid = np.asarray(amount_paid(contracts))
    return np.where(HAS_PAYOUT[contracts.kind], paid, np.maximum(contracts.spot, contracts.strike))


def in_error_units(contracts: Contracts) -> Contracts:
    """The same contracts in a currency where the error unit is 1, so that no threshold depends on their size."""
    unit = np.maximum(contracts.spot, contracts.strike)
    strike, upper_strike = contracts.strike / unit, contracts.upper_strike / unit
    return contracts._replace(
        spot=contracts.spot / unit,
        strike=strike,
        upper_strike=upper_strike,
        payout=np.where(contracts.kind == Kind.SUPERSHARE, upper_strike - strike, 1.0),
        dividend_amounts=contracts.dividend_amounts / unit[:, None],
    )
