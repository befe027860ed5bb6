"""A grid's march through terms that change in time.

A backend keeps one operator for a whole plan. So here each step is a plan of its own, with the mean of the rate, the
yield and the variance over that step, and the events between the steps are applied by array code.
"""

from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Array, ArrayModule, Floats, Ints, Mask
from gpupricer.backends.arrays.dates import before_dividend, exercise_gain
from gpupricer.backends.base import Backend
from gpupricer.backends.plans import LEG, GridPlan, Legs, Marched
from gpupricer.kernels.terms.contract import as_lanes
from gpupricer.kernels.terms.curves import Line
from gpupricer.kernels.terms.varying import Coefficients, coefficients_before, escrow_after, varying_of
from gpupricer.lanes import exp
from gpupricer.methods.grids.periods import Periods
from gpupricer.methods.grids.planning import Discretisation, grid_plan, implicit_share, obstacle_at
from gpupricer.methods.grids.stencil import operator_on
from gpupricer.model.contracts import Contracts
from gpupricer.model.payoffs import payoff_of

_LEAST_VARIANCE = 1e-30  # a stencil divides by it


class Passed(NamedTuple):
    """A moment of a march, just before anything that happens then."""

    marched: Marched
    date: Floats


def march_by_steps(
    contracts: Contracts, discretisation: Discretisation, periods: Periods, backend: Backend
) -> Iterator[Passed]:
    """From the expiry to today."""
    march, clock = _March(contracts, discretisation, periods, backend.xp), np.zeros(contracts.size)
    values, iterations, last = march.plan.values, backend.xp.zeros(contracts.size), len(periods.clock) - 1
    for index in count():
        leg = _step_of(discretisation.legs, index)
        step = leg["first_step"][:, 0]
        period = np.minimum((periods.clock < clock + step / 2).sum(axis=0), last)
        values = march.enter(np.where(step > 0, period, last), values)
        yield Passed(Marched(values, iterations), np.where(step > 0, march.date_at(clock), 0.0))
        if not leg["end"].any():
            return
        values, more = backend.march_grid(march.step(clock, step)._replace(values=values, legs=leg))
        clock, iterations = clock + step, iterations + more


def _step_of(legs: Legs, index: int) -> Legs:
    """As a leg of its own, which is empty for a contract that has finished."""
    begins = np.hstack([np.zeros((len(legs), 1)), legs["end"][:, :-1]])
    is_current, leg = (begins <= index) & (index < legs["end"]), np.zeros((len(legs), 1), dtype=LEG)
    lengths = legs["first_step"] + (index - begins) * legs["growth"]
    for name, values in (("end", 1.0), ("first_step", lengths), ("damped", legs["damped"])):
        leg[name] = (is_current * values).sum(axis=1, keepdims=True)
    return leg


class _March:
    def __init__(self, contracts: Contracts, discretisation: Discretisation, periods: Periods, xp: ArrayModule) -> None:
        contract, self.contracts, self.discretisation, self.periods, self.xp = (
            as_lanes(contracts),
            contracts,
            discretisation,
            periods,
            xp,
        )
        self.plan, self.payoff = grid_plan(contracts, discretisation, xp), payoff_of(contracts).moved_to(xp)
        self.varying = varying_of(contract)
        self.coefficients = np.moveaxis(
            np.array([coefficients_before(contract, time) for time in periods.later]), 0, -2
        )
        self.escrows = np.array([escrow_after(contract, time) for time in periods.earlier])
        lengths = np.diff(periods.clock, axis=0, prepend=0.0)
        self.lengths = np.where(lengths > 0, lengths, np.inf)
        self.paces = (periods.later - periods.earlier) / self.lengths  # of real time on the clock
        self.period: Ints = np.full(contracts.size, -1)

    def enter(self, period: Ints, values: Array) -> Array:
        """Applies the dividends and the exercise dates on the way to each contract's period."""
        xp, periods = self.xp, self.periods
        while (is_due := self.period < period).any():
            self.period = self.period + is_due
            date, fraction, dividend = (self._now(each) for each in (periods.later, periods.fraction, periods.dividend))
            escrow = self._now(self.escrows) * exp(self._coefficients().interest(date))
            values = self._offer(is_due & self._now(periods.is_exercise_date), escrow, values)
            drop = dividend * ~self.varying.is_escrowed
            if (falls := is_due & (fraction + drop > 0)).any():
                fall = xp.asarray(drop) + xp.asarray(fraction) * self.plan.spots
                values = xp.where(xp.asarray(falls), before_dividend(values, self.plan.spots, fall, xp), values)
            may_take = self.contracts.is_american & (date > self.varying.exercise_from)
            values = self._offer(is_due & may_take & (fraction + dividend > 0), escrow, values)
        return values

    def date_at(self, clock: Floats) -> Floats:
        return np.asarray(
            self._now(self.periods.earlier) + (self._now(self.periods.clock) - clock) * self._now(self.paces)
        )

    def step(self, clock: Floats, step: Floats) -> GridPlan:
        """The plan that goes on from `clock`, in the current period."""
        periods, coefficients, end = self.periods, self._coefficients(), self.date_at(clock + step)
        earlier, events, length, pace = map(
            self._now, (periods.earlier, periods.event_variance, self.lengths, self.paces)
        )
        rate, dividend_yield = (line.forward(end + step * pace / 2) * pace for line in coefficients[:2])
        volatility = np.sqrt(np.maximum(coefficients.variance.slope * pace + events / length, _LEAST_VARIANCE))
        mean = self.contracts._replace(rate=rate, dividend_yield=dividend_yield, volatility=volatility)
        axis, stencil, _, scheme, _ = self.discretisation
        is_free = self.contracts.is_american & (events == 0) & (earlier >= self.varying.exercise_from)
        return self.plan._replace(
            operator=operator_on(axis, mean, stencil, implicit_share(scheme) * step, self.xp),
            obstacle=self._obstacle(self._now(self.escrows) * exp(coefficients.interest(end))),
            is_american=self.xp.asarray(is_free),
        )

    def _now(self, by_period: Array) -> Array:
        return by_period[..., np.maximum(self.period, 0), np.arange(self.contracts.size)]

    def _coefficients(self) -> Coefficients:
        return Coefficients(*(Line(*line) for line in self._now(self.coefficients)))

    def _obstacle(self, escrow: Floats) -> Array:
        if not escrow.any():
            return self.plan.obstacle
        return obstacle_at(self.payoff, self.plan.spots + self.xp.asarray(escrow), self.discretisation.axis, self.xp)

    def _offer(self, may_exercise: Mask, escrow: Floats, values: Array) -> Array:
        if not may_exercise.any():
            return values
        coverage = self.plan.coverage if len(self.plan.coverage) else 1.0
        gain = exercise_gain(values, self._obstacle(escrow), self.xp)
        return values + self.xp.asarray(may_exercise) * coverage * gain
