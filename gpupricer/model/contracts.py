"""A flat batch of checked contracts: what every method receives."""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.model.payoffs import HAS_PAYOUT, Kind, amount_paid
from gpupricer.model.terms import Exercise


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


def error_unit(contracts: Contracts) -> Floats:
    """The amount that errors are measured in: the larger of spot and strike, or a digital's largest payoff."""
    paid = amount_paid(contracts)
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
