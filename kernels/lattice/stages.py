"""How fine the nodes are, and where a march pauses to change them.

A stage runs to the next date at most. Each source of error gives a limit on the scaled spacing h. The forms of those
errors come from theory and their constants from measurement, and benchmarks/fresh_draws.py checks them.
"""

from typing import NamedTuple

from gpupricer.kernels.formulas.exercise import as_puts, gains_by_waiting
from gpupricer.kernels.lattice.outline import Outline
from gpupricer.kernels.lattice.periods import Period, VaryingPeriod
from gpupricer.kernels.terms.contract import Contract
from gpupricer.lanes import Flags, Real, density, exp, floor, larger, log, smaller, sqrt, where

_KINK_ERROR = 5e-3  # times σ·h⁴ / (τ√t), for a kink of age τ that was left at the time t
_FRESH_KINK_ERROR = 0.03  # times σ·h² / √t, which is the most that a kink's error can be
# Both of these are for each unit that exercise earns in a year.
_BOUNDARY_ERROR = 0.05  # times the exercise boundary's speed, times h³
_TIMING_ERROR = 0.008  # times h², for exercise can only happen at a step
_INTERPOLATION_ERROR = 0.015  # times the spacing⁶, at each date
_EDGE_ERROR = 0.03  # times the total volatility, times exp(-reach² / 2)
_WIDEST_SPACING = 0.3
_AGE_FOR_SAMPLING = 0.55  # times h²: from this age on, other nodes can sample a kink without aliasing
_WORTH_A_STAGE = 0.75  # nodes finer than this share of what is wanted are given up as soon as they can be
_ODD = 1e-7  # keeps round inputs off the ties, which rounding would decide differently on each backend


class Accuracy(NamedTuple):
    allowed: Real  # the error from the spacing, at the worst spot, in error units
    negligible: Real  # that from the edges
    least_cells: Real  # in one standard deviation
    zoom_time: Real  # with this times h² left, the spacing is halved if the exercise boundary is beside the spot
    finest_zoom: Real  # zooming stops at this share of the largest spacing
    leeway: Real = 1.0  # the exercise boundary may make this many times the allowed error, if little reaches the spot


class MarchPlan(NamedTuple):
    """What holds for a whole march."""

    outline: Outline
    accuracy: Accuracy
    exercises_early: Flags  # whether the holder may want to exercise between dates
    scaled_spacing: Real  # the largest
    reach: Real  # in standard deviations

    @property
    def contract(self) -> Contract:
        return self.outline.contract

    @property
    def drift(self) -> Real:
        return self.outline.drift

    @property
    def spot(self) -> Real:
        return self.contract.spot / self.contract.strike

    @property
    def age_for_reading(self) -> Real:
        """The age, over h², that a kink needs before the nodes may be read.

        Until then its correction would be interpolated as if it were a wave. Less of it must be left where the error
        has to be smaller, which the reach measures.
        """
        return larger(2.0, 1.5 * self.reach - 4.0)


class Stage(NamedTuple):
    end: Real  # the earlier of its two times
    steps: Real
    scaled_spacing: Real
    # A short stage has closer nodes than its neighbours, and must reach as far as the stencils of those.
    spacing_before: Real
    spacing_after: Real


def edge_error(contract: Contract, reach: Real) -> Real:
    """The error from edges that are `reach` standard deviations away."""
    return _EDGE_ERROR * contract.total_volatility * exp(-0.5 * reach * reach, rough=True)


def planned(outline: Outline, accuracy: Accuracy) -> MarchPlan:
    """The largest spacing and the reach that meet the accuracy."""
    contract, allowed = outline.contract, accuracy.allowed
    volatility, expiry = contract.volatility, contract.expiry
    variance = volatility * volatility * expiry
    fastest = outline.extremes.carry - 0.5 * volatility * volatility
    reach = sqrt(larger(2.0 * log(_EDGE_ERROR * contract.total_volatility / accuracy.negligible, rough=True), 6.0))
    exercises_early = contract.is_american & ~gains_by_waiting(contract) & ~_is_beyond_reach(outline, reach)
    earning = where(exercises_early, _earning(contract) / accuracy.leeway, 0.0)
    # A boundary starts afresh at each dividend.
    speed = sqrt((1.0 + contract.date_count) / expiry) + abs(fastest) / volatility
    limits = (
        _spacing_for_kink(contract, allowed, expiry, expiry),
        _root(allowed / (_BOUNDARY_ERROR * earning * speed), 3),
        sqrt(allowed / (_TIMING_ERROR * earning)),
        sqrt(12.0 * allowed * sqrt(expiry) / (volatility * _size_of_other_kinks(outline))),
        _root(allowed / (_INTERPOLATION_ERROR * (1.0 + contract.date_count) * (1.0 + variance)), 6) / volatility,
    )
    # Their errors add up, and are of about the fourth order.
    squares = [1.0 / (scaled_spacing * scaled_spacing) for scaled_spacing in limits]
    scaled_spacing = 1.0 / sqrt(sqrt(sum(square * square for square in squares)))
    widest = smaller(sqrt(expiry) / accuracy.least_cells, _WIDEST_SPACING / volatility)
    return MarchPlan(outline, accuracy, exercises_early, smaller(scaled_spacing, widest), reach)


def next_stage(
    plan: MarchPlan, time: Real, period: Period, age: Real, age_at_date: Real, last_spacing: Real, finest: Real
) -> Stage:
    """The stage that starts at `time`. `age` is that of the last kink, and `age_at_date` that of an older one which a
    date has just met.
    """

    def spacing_for(age_now: Real, wait: Real) -> Real:
        scaled_spacing = _spacing_for_kink(plan.contract, plan.accuracy.allowed, age_now + wait, time + age_now)
        return smaller(smaller(scaled_spacing, sqrt(time + age_now) / plan.accuracy.least_cells), finest)

    next_date = period.start
    wanted = spacing_for(age, time - next_date)
    scaled_spacing = smaller(wanted, spacing_for(age_at_date, 0.0))
    zoom = where(plan.exercises_early & ~is_late(plan, time, finest), plan.accuracy.zoom_time * finest * finest, 0.0)
    end = larger(next_date, zoom)
    # Nodes that are only fine for the date's sake are kept until coarse ones can take over.
    settled = time - larger(_AGE_FOR_SAMPLING * wanted * wanted, plan.age_for_reading * scaled_spacing * scaled_spacing)
    end = where((scaled_spacing < _WORTH_A_STAGE * wanted) & (settled - end > time - settled), settled, end)
    steps = larger(floor(3.0 * (time - end) / (scaled_spacing * scaled_spacing) - _ODD) + 1.0, 1.0)
    # The nodes close up until the steps come out even. In a very short stage they cannot, and each such adds an error.
    closest = scaled_spacing * sqrt(sqrt(0.2 / larger(plan.contract.date_count, 3.0)))
    even = larger(sqrt(3.0 * (time - end) / steps), closest)
    if isinstance(period, VaryingPeriod):  # where nothing diffuses, no step errs
        even = where(period.is_still, scaled_spacing, even)
    # Every move to new nodes also smears a kink, and a run of short stages makes many with no time between them.
    smear = where(steps <= 3.0, 0.5 * sqrt(plan.contract.date_count) * even, 0.0)
    before = where(time < plan.contract.expiry, larger(scaled_spacing, last_spacing) + smear, even)
    return Stage(end, steps, even, before, where(end > 0.0, finest, even))


def is_late(plan: MarchPlan, time: Real, scaled_spacing: Real) -> Flags:
    """Whether it is time to think of zooming, or so nearly that there is no room for another stage before that."""
    return time <= (plan.accuracy.zoom_time + plan.age_for_reading) * scaled_spacing * scaled_spacing


def _root(number: Real, degree: int) -> Real:
    return exp(log(smaller(number, 1e100), rough=True) * (1 / degree), rough=True)


def _spacing_for_kink(contract: Contract, allowed: Real, age: Real, time: Real) -> Real:
    """For a kink that was left at `time`, and has this age when the nodes are next read."""
    room = (
        allowed
        * sqrt(time)
        / (contract.volatility * (1.0 + 0.5 * contract.total_volatility * contract.total_volatility))
    )
    return sqrt(larger(sqrt(room * age * (1 / _KINK_ERROR)), room * (1 / _FRESH_KINK_ERROR)))


def _is_beyond_reach(outline: Outline, reach: Real) -> Flags:
    """Whether exercise between dividends only pays where the spot cannot get, as for a call with a small yield."""
    contract = outline.contract
    limit = contract.strike * contract.rate / contract.dividend_yield
    distance = contract.sign * log(where(contract.sign > 0.0, limit, limit + contract.dividend_total) / contract.spot)
    travel = (reach + 0.5 * contract.total_volatility) * contract.total_volatility + abs(
        outline.extremes.carry
    ) * contract.expiry
    return (contract.rate > 0.0) & (contract.dividend_yield > 0.0) & (distance > travel + outline.extremes.excursion)


def _earning(contract: Contract) -> Real:
    """What exercise earns in a year at the boundary, which lies deeper in the money before a dividend."""
    _, _, rate, dividend_yield = as_puts(contract)
    depth = smaller(contract.total_volatility + where(contract.has_dividends, 0.3, 0.0), 1.0)
    earning = larger(rate - dividend_yield, 0.0) + depth * smaller(abs(rate), abs(dividend_yield))
    return where(rate < 0.0, 1.3, 1.0) * earning  # a negative rate makes two boundaries


def _size_of_other_kinks(outline: Outline) -> Real:
    """The size of the kinks that fall between nodes and are not corrected, each times the density of the spot there.

    A put has one where the spot cannot pay a dividend. A negative rate or yield can end exercise deep in the money.
    """
    contract, extremes = outline.contract, outline.extremes
    total = contract.dividend_total
    distance = (log(contract.spot / total) + smaller(outline.drift, 0.0) * contract.expiry) / contract.total_volatility
    # However many dividends there are, only one ruins the spot.
    of_one = contract.largest_dividend * (contract.total_volatility + contract.largest_dividend / total)
    size = smaller(3.0 * total / sqrt(larger(contract.date_count, 1.0)), 4.0 * of_one)
    ruin = where(total > 0.0, size, 0.0) / contract.unit * density(larger(distance, 0.0))
    rate = where(contract.sign < 0.0, extremes.least_rate, extremes.least_yield)
    is_kinked = contract.has_exercise_dates | (
        contract.is_american & (contract.date_count > 0.0) & (contract.sign > 0.0)
    )
    return where(contract.sign < 0.0, ruin, 0.0) + where(is_kinked, larger(-rate, 0.0) * contract.expiry, 0.0)
