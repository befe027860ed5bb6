"""The terms that a sheet holds, with a summary of their lists."""

import math
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.kernels.rows import QUOTE, ROW_OF, SCHEDULE, Layout
from gpupricer.kernels.terms.curves import Curve, TimedValues, variance_line, varies, zero_line
from gpupricer.lanes import (
    Flags,
    Index,
    Real,
    Rows,
    filled,
    greatest,
    larger,
    log,
    lookup,
    plain,
    real,
    smaller,
    smallest,
    span,
    sqrt,
    summed,
    traced,
    where,
)
from gpupricer.lanes.memory import ArrayRows
from gpupricer.model.contracts import Contracts
from gpupricer.model.derived import Derived
from gpupricer.model.payoffs import HAS_PAYOUT, HAS_UPPER_STRIKE, Kind
from gpupricer.model.terms import ESCROWED, Exercise

JUST_AFTER_TODAY = 1e-300


class ContractLists(NamedTuple):
    """The dividends and the exercise dates as given: in any order, padded, and perhaps outside the contract's life."""

    dividends: TimedValues
    dates: Rows
    exercise_count: Index


class VaryingTerms(NamedTuple):
    """The terms that change in time.

    A contract's own rate, yield and volatility start as those of the curves at expiry. Changing one shifts its whole
    curve by as much.
    """

    rates: Curve
    yields: Curve
    volatilities: Curve
    events: TimedValues
    fractions: TimedValues  # the proportional dividends
    exercise_from: Real  # 0 unless the contract is American
    is_escrowed: Flags
    jumps: "Jumps"  # over the contract's life
    is_varying: Flags  # whether any of this makes a difference to the contract

    @property
    def event_variance(self) -> Real:
        return self.jumps.variance


class Jumps(NamedTuple):
    """What events and proportional dividends do to the logarithm of the spot."""

    variance: Real
    log_kept: Real  # the logarithm of the share of the spot that proportional dividends leave


class _ContractValues(NamedTuple):
    kind: Real
    exercise: Real
    spot: Real
    strike: Real
    expiry: Real
    volatility: Real
    rate: Real
    dividend_yield: Real
    upper_strike: Real
    payout: Real
    tolerance: Real
    lists: ContractLists
    is_future: Real  # 1 if the spot is a forward, so that the yield follows the rate
    varying: VaryingTerms | None = None  # a kernel is compiled with one and without
    dividend_total: Real = 0.0
    largest_dividend: Real = 0.0
    date_count: Real = 0.0  # of the dividends and exercise dates within its life
    first_exercise: Real = 0.0  # the earliest time at which the holder may exercise


class Contract(_ContractValues, Derived[Real, Flags]):
    """One contract in each lane. The spot, the volatility, the rate and the yield may carry derivatives."""

    __slots__ = ()

    @property
    def sign(self) -> Real:
        """1 for a call and -1 for a put: the ω of the formulas."""
        return where(self.kind == Kind.PUT, -1.0, 1.0)

    @property
    def has_dividends(self) -> Flags:
        return self.dividend_total > 0.0

    @property
    def has_exercise_dates(self) -> Flags:
        return (self.exercise == Exercise.BERMUDAN) & (self.first_exercise < self.expiry)

    @property
    def is_exercisable_now(self) -> Flags:
        return (self.is_american | self.has_exercise_dates) & (self.first_exercise == 0.0)

    @property
    def is_varying(self) -> Flags:
        return np.False_ if self.varying is None else self.varying.is_varying

    @property
    def unit(self) -> Real:
        """The larger of the spot and the strike, in which a call's or put's errors are measured."""
        return where(self.spot > self.strike, plain(self.spot), self.strike)

    def paid(self, index: Index) -> tuple[Real, Real]:
        """A dividend's time and amount, or two zeros if it does not count."""
        return counted(self.lists.dividends, index, self.expiry)

    def exercise_date(self, index: Index) -> Real:
        """One of a Bermudan's dates, or the expiry if that date does not count."""
        return where(self.exercise == Exercise.BERMUDAN, smaller(self.lists.dates[index], self.expiry), self.expiry)


# A formula that asks only for terms serves the host's batch as it stands.
AnyContracts: TypeAlias = Contract | Contracts
Either = TypeVar("Either", Contract, Contracts)


def contract_in(sheet: Rows, layout: Layout, *, may_vary: bool) -> Contract:
    """Reads the terms off a sheet. Without `may_vary`, the code for curves and events is left out."""
    lists = ContractLists(
        TimedValues.on(sheet, layout, "dividends"), sheet.after(layout.start("exercise_times")), layout.exercise_times
    )
    given: dict[str, Any] = {name: sheet[row] for name, row in ROW_OF.items()}
    terms = Contract(**given, lists=lists, is_future=real(layout.is_future))
    # A term that a contract does not use must not be able to fail it.
    contract = terms._replace(
        upper_strike=where(lookup(HAS_UPPER_STRIKE, terms.kind), terms.upper_strike, terms.strike),
        payout=where(lookup(HAS_PAYOUT, terms.kind), terms.payout, 1.0),
    )
    return _with_varying_terms(contract, sheet, layout) if may_vary else _with_summary(contract)


def as_lanes(contracts: Contracts) -> Contract:
    """The host's contracts as a lane program takes them, so that its functions can be called on numpy."""
    layout, lists = laid_out(contracts)
    rows = np.empty((layout.rows, contracts.size))
    rows[:QUOTE], rows[SCHEDULE:] = [getattr(contracts, name) for name in ROW_OF], lists
    return contract_in(ArrayRows(rows), layout, may_vary=contracts.varying is not None)


def laid_out(contracts: Contracts) -> tuple[Layout, Floats]:
    """The layout of a sheet for these contracts, and the rows of their lists, which start at SCHEDULE."""
    lists = [contracts.dividend_times.T, contracts.dividend_amounts.T, contracts.exercise_times.T]
    counts = {"dividends": len(lists[0]), "exercise_times": len(lists[2]), "is_future": int(contracts.is_future)}
    for name in Layout._fields if contracts.varying else ():
        if (values := getattr(contracts.varying, name, None)) is not None:
            counts[name] = values.shape[1] if values.ndim > 1 else 1
            lists.append(values.T.reshape(-1, contracts.size))
    return Layout(**counts, is_checked=1), np.vstack(lists)


def with_rate_moved(contracts: Either, move: Any) -> Either:
    """With `move` added to the rate. For an option on a future it is added to the yield too, so the forward stays."""
    moved_yield = contracts.dividend_yield + contracts.is_future * move
    return contracts._replace(rate=contracts.rate + move, dividend_yield=moved_yield)


def counted(pairs: TimedValues, index: Index, until: Real) -> tuple[Real, Real]:
    """A pair, or two zeros unless its number is positive and its time is after today and no later than `until`."""
    time, number = pairs.at(index)
    counts = (time > 0.0) & (time <= until) & (number > 0.0)
    return where(counts, time, 0.0), where(counts, number, 0.0)


@traced
def jumps_between(events: TimedValues, fractions: TimedValues, start: Real, end: Real) -> Jumps:
    """What the events and the proportional dividends from `start` to `end` do. Both ends count, and `start` is after
    today.
    """
    variance = log_kept = filled(end, 0.0)
    for index in span(0, events.entries):
        time, size = events.at(index)
        variance = variance + summed(where((time >= start) & (time <= end), size * size, 0.0))
    if fractions.entries > 0:
        kept = filled(end, 1.0)
        for index in range(fractions.entries):
            time, fraction = fractions.at(index)
            kept = kept * where((time >= start) & (time <= end), 1.0 - fraction, 1.0)
        log_kept = log(kept)
    return Jumps(variance, log_kept)


@traced
def rare_term(sheet: Rows, layout: Layout, name: str) -> Real:
    """A term that only has a row if it was given, and is otherwise 0."""
    value = filled(sheet[0], 0.0)
    if getattr(layout, name) > 0:
        value = sheet[layout.start(name)]
    return value


def _with_varying_terms(contract: Contract, sheet: Rows, layout: Layout) -> Contract:
    expiry, exercise_from = contract.expiry, rare_term(sheet, layout, "exercise_from")
    rates, yields, volatilities, events, fractions = (
        TimedValues.on(sheet, layout, name)
        for name in ("rate", "dividend_yield", "volatility", "events", "proportional_dividends")
    )
    curves = _zero_curve(rates, expiry), _zero_curve(yields, expiry), _volatility_curve(volatilities, expiry)
    is_too_late = contract.is_american & (exercise_from > 0.0) & (exercise_from >= expiry)
    contract = contract._replace(exercise=where(is_too_late, float(Exercise.EUROPEAN), contract.exercise))
    exercise_from = where(contract.is_american, exercise_from, 0.0)
    is_escrowed = rare_term(sheet, layout, "dividend_model") == ESCROWED
    jumps = jumps_between(events, fractions, JUST_AFTER_TODAY, expiry)
    is_varying = (jumps.variance > 0.0) | (jumps.log_kept < 0.0) | (exercise_from > 0.0)
    for curve in curves:
        is_varying = is_varying | varies(curve, expiry)
    varying = VaryingTerms(*curves, events, fractions, exercise_from, is_escrowed, jumps, is_varying)
    contract = _with_summary(contract._replace(varying=varying))
    return contract._replace(varying=varying._replace(is_varying=is_varying | (is_escrowed & contract.has_dividends)))


def _zero_curve(points: TimedValues, expiry: Real) -> Curve:
    line = zero_line(points, expiry, 0.0)
    return Curve(points, where(expiry < math.inf, line.at(expiry), line.level))


@traced
def _volatility_curve(points: TimedValues, expiry: Real) -> Curve:
    at_expiry = filled(expiry, 0.0)
    if points.entries > 0:
        line = variance_line(points, expiry, at_expiry)
        at_expiry = sqrt(line.slope + where(expiry > 0.0, line.level / expiry, 0.0))
    return Curve(points, at_expiry)


@traced
def _with_summary(contract: Contract) -> Contract:
    """Fills in the total and the largest of the dividends, the count of dates and the first time of exercise."""
    total = largest = date_count = filled(contract.expiry, 0.0)
    exercise_from = contract.varying.exercise_from if contract.varying else 0.0
    earliest = where(contract.is_american, exercise_from, contract.expiry)
    for index in span(0, contract.lists.dividends.entries):
        _, amount = contract.paid(index)
        total, largest = total + summed(amount), larger(largest, greatest(amount))
        date_count = date_count + summed(where(amount > 0.0, 1.0, 0.0))
    for index in span(0, contract.lists.exercise_count):
        date = contract.exercise_date(index)
        earliest = smaller(smallest(date), earliest)
        date_count = date_count + summed(where(date < contract.expiry, 1.0, 0.0))
    return contract._replace(
        dividend_total=total, largest_dividend=largest, date_count=date_count, first_exercise=earliest
    )
