"""The terms that a sheet holds, with a summary of their lists."""

import math
from typing import NamedTuple, TypeAlias, TypeVar

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.kernels.rows import QUOTE, ROW_OF, SCHEDULE, Layout
from gpupricer.kernels.terms.curves import Curve, Pairs, variance_line, varies, zero_line
from gpupricer.lanes import (
    Flags,
    Index,
    Real,
    Rows,
    filled,
    greatest,
    log,
    lookup,
    plain,
    real,
    smaller,
    span,
    sqrt,
    summed,
    traced,
    where,
)
from gpupricer.lanes.memory import ArrayRows
from gpupricer.model.contracts import Contracts
from gpupricer.model.payoffs import HAS_PAYOUT, HAS_UPPER_STRIKE, Kind
from gpupricer.model.terms import ESCROWED, Exercise

JUST_AFTER_TODAY = 1e-300


class Schedule(NamedTuple):
    """As it was given: in any order, with padding, and with times outside the contract's life."""

    dividends: Pairs
    dates: Rows
    date_count: Index


class Market(NamedTuple):
    """What may change in time. A contract's own rate, yield and volatility shift their curves by what they differ."""

    rates: Curve
    yields: Curve
    volatilities: Curve
    events: Pairs
    fractions: Pairs  # the proportional dividends
    exercise_from: Real  # 0 unless the contract is American
    is_escrowed: Flags
    moves: "Moves"  # over the contract's life
    is_varying: Flags  # or else the contract is the same without all this


class Moves(NamedTuple):
    """What events and proportional dividends do to the logarithm of the spot."""

    variance: Real
    log_kept: Real


class Contract(NamedTuple):
    """The spot, the volatility, the rate and the yield may carry derivatives."""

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
    schedule: Schedule
    is_future: Real  # 1 if the spot is a forward, so that the yield follows the rate
    market: Market | None = None  # a kernel is compiled with one and without
    dividend_total: Real = 0.0
    events: Real = 0.0  # how many dividends and exercise dates count
    first_exercise: Real = 0.0  # the earliest time at which the holder may exercise

    @property
    def is_american(self) -> Flags:
        return self.exercise == Exercise.AMERICAN

    @property
    def is_vanilla(self) -> Flags:
        return self.kind <= Kind.PUT

    @property
    def sign(self) -> Real:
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
        return np.False_ if self.market is None else self.market.is_varying

    @property
    def has_drops(self) -> Flags:
        """Cash dividends that the lognormal part of the spot pays."""
        return self.has_dividends if self.market is None else self.has_dividends & ~self.market.is_escrowed

    @property
    def carry(self) -> Real:
        return self.rate - self.dividend_yield

    @property
    def deviation(self) -> Real:
        if self.market is None:
            return self.volatility * sqrt(self.expiry)
        return sqrt(self.volatility * self.volatility * self.expiry + self.market.moves.variance)

    @property
    def unit(self) -> Real:
        """What a call's or put's errors are measured in."""
        return where(self.spot > self.strike, plain(self.spot), self.strike)

    def paid(self, index: Index) -> tuple[Real, Real]:
        """A dividend's time and amount, or two zeros if it does not count."""
        return counted(self.schedule.dividends, index, self.expiry)

    def exercise_date(self, index: Index) -> Real:
        """The expiry if it does not count."""
        return where(self.exercise == Exercise.BERMUDAN, smaller(self.schedule.dates[index], self.expiry), self.expiry)


# A formula that asks only for terms serves the host's batch as it stands.
AnyContracts: TypeAlias = Contract | Contracts
Either = TypeVar("Either", Contract, Contracts)


def contract_in(sheet: Rows, layout: Layout, *, may_vary: bool) -> Contract:
    schedule = Schedule(
        Pairs.on(sheet, layout, "dividends"), sheet.after(layout.start("exercise_times")), layout.exercise_times
    )
    given = {name: sheet[row] for name, row in ROW_OF.items()}
    terms = Contract(**given, schedule=schedule, is_future=real(layout.is_future))
    # A term that a contract does not use must not be able to fail it.
    contract = terms._replace(
        upper_strike=where(lookup(HAS_UPPER_STRIKE, terms.kind), terms.upper_strike, terms.strike),
        payout=where(lookup(HAS_PAYOUT, terms.kind), terms.payout, 1.0),
    )
    return _in_market(contract, sheet, layout) if may_vary else _with_summary(contract)


def as_lanes(contracts: Contracts) -> Contract:
    """For calling a lane function on the host."""
    layout, lists = laid_out(contracts)
    rows = np.empty((layout.rows, contracts.size))
    rows[:QUOTE], rows[SCHEDULE:] = [getattr(contracts, name) for name in ROW_OF], lists
    return contract_in(ArrayRows(rows), layout, may_vary=contracts.market is not None)


def laid_out(contracts: Contracts) -> tuple[Layout, Floats]:
    """Their rows from SCHEDULE on."""
    lists = [contracts.dividend_times.T, contracts.dividend_amounts.T, contracts.exercise_times.T]
    counts = {"dividends": len(lists[0]), "exercise_times": len(lists[2]), "is_future": int(contracts.is_future)}
    for name in Layout._fields if contracts.market else ():
        if (values := getattr(contracts.market, name, None)) is not None:
            counts[name] = values.shape[1] if values.ndim > 1 else 1
            lists.append(values.T.reshape(-1, contracts.size))
    return Layout(**counts, is_checked=1), np.vstack(lists)


def with_rate_moved(contracts: Either, move: Real) -> Either:
    """Rho holds a future still."""
    return contracts._replace(
        rate=contracts.rate + move, dividend_yield=contracts.dividend_yield + contracts.is_future * move
    )


def counted(pairs: Pairs, index: Index, until: Real) -> tuple[Real, Real]:
    """A pair, or two zeros unless its number is positive and its time is after today and no later than `until`."""
    time, number = pairs.at(index)
    counts = (time > 0.0) & (time <= until) & (number > 0.0)
    return where(counts, time, 0.0), where(counts, number, 0.0)


@traced
def moves_between(events: Pairs, fractions: Pairs, start: Real, end: Real) -> Moves:
    """Both ends count, and `start` must be after today."""
    variance = log_kept = filled(end, 0.0)
    for index in span(0, events.entries):
        time, deviation = events.at(index)
        variance = variance + summed(where((time >= start) & (time <= end), deviation * deviation, 0.0))
    if fractions.entries > 0:
        kept = filled(end, 1.0)
        for index in range(fractions.entries):
            time, fraction = fractions.at(index)
            kept = kept * where((time >= start) & (time <= end), 1.0 - fraction, 1.0)
        log_kept = log(kept)
    return Moves(variance, log_kept)


@traced
def rare_term(sheet: Rows, layout: Layout, name: str) -> Real:
    """0 if it was not given."""
    value = filled(sheet[0], 0.0)
    if getattr(layout, name) > 0:
        value = sheet[layout.start(name)]
    return value


def _in_market(contract: Contract, sheet: Rows, layout: Layout) -> Contract:
    expiry, exercise_from = contract.expiry, rare_term(sheet, layout, "exercise_from")
    rates, yields, volatilities, events, fractions = (
        Pairs.on(sheet, layout, name)
        for name in ("rate", "dividend_yield", "volatility", "events", "proportional_dividends")
    )
    curves = _zero_curve(rates, expiry), _zero_curve(yields, expiry), _volatility_curve(volatilities, expiry)
    is_too_late = contract.is_american & (exercise_from > 0.0) & (exercise_from >= expiry)
    contract = contract._replace(exercise=where(is_too_late, float(Exercise.EUROPEAN), contract.exercise))
    exercise_from = where(contract.is_american, exercise_from, 0.0)
    is_escrowed = rare_term(sheet, layout, "dividend_model") == ESCROWED
    moves = moves_between(events, fractions, JUST_AFTER_TODAY, expiry)
    is_varying = (moves.variance > 0.0) | (moves.log_kept < 0.0) | (exercise_from > 0.0)
    for curve in curves:
        is_varying = is_varying | varies(curve, expiry)
    market = Market(*curves, events, fractions, exercise_from, is_escrowed, moves, is_varying)
    contract = _with_summary(contract._replace(market=market))
    return contract._replace(market=market._replace(is_varying=is_varying | (is_escrowed & contract.has_dividends)))


def _zero_curve(points: Pairs, expiry: Real) -> Curve:
    line = zero_line(points, expiry, 0.0)
    return Curve(points, where(expiry < math.inf, line.at(expiry), line.level))


@traced
def _volatility_curve(points: Pairs, expiry: Real) -> Curve:
    at_expiry = filled(expiry, 0.0)
    if points.entries > 0:
        line = variance_line(points, expiry, at_expiry)
        at_expiry = sqrt(line.slope + where(expiry > 0.0, line.level / expiry, 0.0))
    return Curve(points, at_expiry)


@traced
def _with_summary(contract: Contract) -> Contract:
    total = events = filled(contract.expiry, 0.0)
    earliest = where(contract.is_american, contract.market.exercise_from if contract.market else 0.0, contract.expiry)
    for index in span(0, contract.schedule.dividends.entries):
        _, amount = contract.paid(index)
        total = total + summed(amount)
        events = events + summed(where(amount > 0.0, 1.0, 0.0))
    for index in span(0, contract.schedule.date_count):
        date = contract.exercise_date(index)
        earliest = smaller(-greatest(-date), earliest)
        events = events + summed(where(date < contract.expiry, 1.0, 0.0))
    return contract._replace(dividend_total=total, events=events, first_exercise=earliest)
