"""How fine the nodes are, and where a march pauses to change them.

A stage runs to the next event at most. A pitch is a spacing over the volatility, so a step lasts pitch² / 3. The forms
of the errors come from theory and their constants from measurement, and benchmarks/fresh_draws.py checks them.
"""

from typing import NamedTuple

from gpupricer.kernels.formulas.exercise import as_puts, gains_by_waiting
from gpupricer.kernels.lattice.outline import Outline
from gpupricer.kernels.terms.contract import Contract
from gpupricer.lanes import Flags, Real, density, exp, floor, larger, log, smaller, sqrt, where

# A kink of age τ, left at the time t, makes an error of the first times σ·pitch⁴ / (τ√t); but never more than the
# second times σ·pitch² / √t.
_KINK_ERROR, _FRESH_KINK_ERROR = 5e-3, 0.03
# For each unit that exercise earns, a boundary makes the first times its speed·pitch³, and the second times pitch².
_BOUNDARY_ERROR, _TIMING_ERROR = 0.05, 0.008
_INTERPOLATION_ERROR = 0.015  # times the spacing⁶, at each event
_EDGE_ERROR = 0.03  # times the deviation, times exp(-reach² / 2)
_WIDEST_SPACING = 0.3
_AGE_FOR_SAMPLING = 0.55  # over pitch²: that of a kink which other nodes can sample without aliasing
_WORTH_A_STAGE = 0.75  # the share of the wanted pitch below which finer nodes are given up as soon as they can be
_ODD = 1e-7  # keeps round inputs off the ties, which rounding would decide differently on each backend


class Accuracy(NamedTuple):
    allowed: Real  # the error from the spacing, at the worst spot, in error units
    negligible: Real  # that from the edges
    least_cells: Real  # in one standard deviation
    # With `zoom_time` times pitch² left, the spacing is halved if a boundary is by the spot, down to this share of it.
    zoom_time: Real
    finest_zoom: Real


class Plan(NamedTuple):
    """What holds for a whole march."""

    outline: Outline
    accuracy: Accuracy
    is_free: Flags  # whether the holder may want to exercise between events
    pitch: Real  # the largest
    reach: Real  # in deviations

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
        """Over pitch². Until then, the mending of a kink would be taken for a wave. Less of that must be left where the
        error has to be smaller, which the reach measures."""
        return larger(2.0, 1.5 * self.reach - 4.0)


class Stage(NamedTuple):
    end: Real  # the earlier of its two times
    steps: Real
    pitch: Real
    # A short stage has closer nodes than its neighbours, and must reach as far as the stencils of those.
    pitch_before: Real
    pitch_after: Real


def edge_error(contract: Contract, reach: Real) -> Real:
    return _EDGE_ERROR * contract.deviation * exp(-0.5 * reach * reach, rough=True)


def planned(outline: Outline, accuracy: Accuracy) -> Plan:
    contract, allowed = outline.contract, accuracy.allowed
    volatility, expiry = contract.volatility, contract.expiry
    variance = volatility * volatility * expiry
    fastest = outline.flows.carry - 0.5 * volatility * volatility
    reach = sqrt(larger(2.0 * log(_EDGE_ERROR * contract.deviation / accuracy.negligible, rough=True), 6.0))
    is_free = contract.is_american & ~gains_by_waiting(contract) & ~_is_beyond_reach(outline, reach)
    earning = where(is_free, _earning(contract), 0.0)
    # A boundary starts afresh at each dividend.
    speed = sqrt((1.0 + contract.events) / expiry) + abs(fastest) / volatility
    pitches = (
        _pitch_for_kink(contract, allowed, expiry, expiry),
        _root(allowed / (_BOUNDARY_ERROR * earning * speed), 3),
        sqrt(allowed / (_TIMING_ERROR * earning)),
        sqrt(12.0 * allowed * sqrt(expiry) / (volatility * _size_of_other_kinks(outline))),
        _root(allowed / (_INTERPOLATION_ERROR * (1.0 + contract.events) * (1.0 + variance)), 6) / volatility,
    )
    # Their errors add up, and are of about the fourth order.
    squares = [1.0 / (pitch * pitch) for pitch in pitches]
    pitch = 1.0 / sqrt(sqrt(sum(square * square for square in squares)))
    widest = smaller(sqrt(expiry) / accuracy.least_cells, _WIDEST_SPACING / volatility)
    return Plan(outline, accuracy, is_free, smaller(pitch, widest), reach)


def next_stage(
    plan: Plan, time: Real, next_event: Real, age: Real, age_at_event: Real, last_pitch: Real, finest: Real
) -> Stage:
    """`age` is that of the last kink. If an event has just met an older one, `age_at_event` is the age of that."""

    def pitch_for(age_now: Real, wait: Real) -> Real:
        pitch = _pitch_for_kink(plan.contract, plan.accuracy.allowed, age_now + wait, time + age_now)
        return smaller(smaller(pitch, sqrt(time + age_now) / plan.accuracy.least_cells), finest)

    wanted = pitch_for(age, time - next_event)
    pitch = smaller(wanted, pitch_for(age_at_event, 0.0))
    zoom = where(plan.is_free & ~is_late(plan, time, finest), plan.accuracy.zoom_time * finest * finest, 0.0)
    end = larger(next_event, zoom)
    # Nodes that are only fine for the event's sake are kept until coarse ones can take over.
    settled = time - larger(_AGE_FOR_SAMPLING * wanted * wanted, plan.age_for_reading * pitch * pitch)
    end = where((pitch < _WORTH_A_STAGE * wanted) & (settled - end > time - settled), settled, end)
    steps = larger(floor(3.0 * (time - end) / (pitch * pitch) - _ODD) + 1.0, 1.0)
    # The nodes close up until the steps come out even. In a very short stage they cannot, and each such adds an error.
    closest = pitch * sqrt(sqrt(0.2 / larger(plan.contract.events, 3.0)))
    even = larger(sqrt(3.0 * (time - end) / steps), closest)
    # Every move to new nodes also smears a kink, and a run of short stages makes many with no time between them.
    smear = where(steps <= 3.0, 0.5 * sqrt(plan.contract.events) * even, 0.0)
    before = where(time < plan.contract.expiry, larger(pitch, last_pitch) + smear, even)
    return Stage(end, steps, even, before, where(end > 0.0, finest, even))


def is_late(plan: Plan, time: Real, pitch: Real) -> Flags:
    """Whether it is time to think of zooming, or so nearly that there is no room for another stage before that."""
    return time <= (plan.accuracy.zoom_time + plan.age_for_reading) * pitch * pitch


def _root(number: Real, degree: int) -> Real:
    return exp(log(smaller(number, 1e100), rough=True) * (1 / degree), rough=True)


def _pitch_for_kink(contract: Contract, allowed: Real, age: Real, time: Real) -> Real:
    """For a kink that was left at `time`, and has this age when the nodes are next read."""
    room = allowed * sqrt(time) / (contract.volatility * (1.0 + 0.5 * contract.deviation * contract.deviation))
    return sqrt(larger(sqrt(room * age * (1 / _KINK_ERROR)), room * (1 / _FRESH_KINK_ERROR)))


def _is_beyond_reach(outline: Outline, reach: Real) -> Flags:
    """Whether exercise between dividends only pays where the spot cannot get, as for a call with a small yield."""
    contract = outline.contract
    limit = contract.strike * contract.rate / contract.dividend_yield
    distance = contract.sign * log(where(contract.sign > 0.0, limit, limit + contract.dividend_total) / contract.spot)
    travel = (reach + 0.5 * contract.deviation) * contract.deviation + abs(outline.flows.carry) * contract.expiry
    return (contract.rate > 0.0) & (contract.dividend_yield > 0.0) & (distance > travel + outline.flows.wobble)


def _earning(contract: Contract) -> Real:
    """What exercise earns in a year at the boundary, which lies deeper in the money before a dividend."""
    _, _, rate, dividend_yield = as_puts(contract)
    depth = smaller(contract.deviation + where(contract.has_dividends, 0.3, 0.0), 1.0)
    earning = larger(rate - dividend_yield, 0.0) + depth * smaller(abs(rate), abs(dividend_yield))
    return where(rate < 0.0, 1.3, 1.0) * earning  # a negative rate makes two boundaries


def _size_of_other_kinks(outline: Outline) -> Real:
    """Those that fall between nodes and are not mended, each times the density there in deviations.

    A put has one where the spot cannot pay a dividend. A negative rate or yield can end exercise deep in the money.
    """
    contract, flows = outline.contract, outline.flows
    total = contract.dividend_total
    distance = (log(contract.spot / total) + smaller(outline.drift, 0.0) * contract.expiry) / contract.deviation
    ruin = 3.0 * total / (contract.unit * sqrt(larger(contract.events, 1.0))) * density(larger(distance, 0.0))
    rate = where(contract.sign < 0.0, flows.least_rate, flows.least_yield)
    is_kinked = contract.has_exercise_dates | (contract.is_american & (contract.events > 0.0) & (contract.sign > 0.0))
    return where(contract.sign < 0.0, ruin, 0.0) + where(is_kinked, larger(-rate, 0.0) * contract.expiry, 0.0)
