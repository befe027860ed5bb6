"""The weights of one expiry's mixture, by Newton's method on one cost.

That adds up the roughness of the log weights, the costs of costs.py, and any error in the mass and the mean. So a tight
quote outbids a wide one, and any quote outbids the smoothness of a wing that is a guess.

Prices are linear in the weights, so the unknowns of a step are the weights' relative changes. The first steps have no
hinges. They bring the smile near enough to tell which quotes are stale.
"""

import math
from typing import NamedTuple

from gpupricer.kernels.matrices import Matrix, add_gram, columns_of, multiply, solve
from gpupricer.kernels.smiles.costs import Band, Limit, belief
from gpupricer.kernels.smiles.hinges import Hinge, allowed_share
from gpupricer.lanes import (
    Flags,
    Index,
    Real,
    Rows,
    any_lane,
    exp,
    filled,
    greatest,
    highest,
    larger,
    log,
    real,
    scratch,
    smaller,
    smallest,
    span,
    sqrt,
    traced,
    where,
)

MOMENTS = 2  # the mass and the mean, whose rows come before those of the strikes
_MOMENT_COST = 1e10  # of the square of a relative error in either
# The cost of the square of a limit's unit. A ceiling stiffens at each step, until no quotes can outbid it.
_EARLY_STIFFNESS, _LATE_STIFFNESS, _STIFFENING, _STIFFEST = 3.0, 30.0, 3.0, 1e6
# The misses, in scales, at which a quote counts for a quarter: at first, and once the barrier is small.
_EARLY_DOUBT, _LATE_DOUBT, _SMALL_BARRIER = 1.5, 0.5, 0.003
_MOST_EARLY_STEPS, _MOST_TURNS, _FREE_TURNS = 14, 5, 2
_FIRST_BARRIER, _LAST_BARRIER, _SHRINKING = 0.015, 1.2e-4, 0.2
_LEAST_CHANGE, _MOST_CHANGE = -1.5, 6.0  # of a weight in one step
_NEARLY_STILL, _NEARLY_UNDER = 3.0, 0.3  # the last early step's move in scales, and its excess as a log price
_STILL, _SETTLED = 0.1, 0.3  # the last step's largest move in scales, and its largest change of a weight


class QuoteRows:
    """The bands, with the mixture's prices at their strikes.

    The columns have each band's row of `component_prices`, its low, high, scale and trust, and 1 if it is vouched for.
    """

    def __init__(self, count: Index, columns: list[Rows], component_prices: Matrix) -> None:
        self.count, self.component_prices = count, component_prices
        self.rows, *self._bands, self.trust, self.is_vouched = columns
        model, fields = self.trust[0], len(Hinge._fields)
        self.prices, self.moves, self.slopes, self.curvatures = (
            scratch(component_prices.rows, model) for _ in range(4)
        )
        self.band_prices, self.band_slopes, self.band_curvatures = (scratch(count, model) for _ in range(3))
        self._hinges = [columns_of(scratch(fields * count, model), count, fields) for _ in range(2)]

    def band(self, place: Index) -> Band:
        return Band.of(*(column[place] for column in self._bands))

    def in_scales(self, by_row: Rows, place: Index) -> Real:
        """A band's entry among prices or moves."""
        return by_row.after(self.rows[place])[0] / self.band(place).scale

    def hinges(self, place: Index) -> tuple[Hinge, Hinge]:
        below, above = (Hinge(*(column[place] for column in side)) for side in self._hinges)
        return below, above

    def set_hinges(self, place: Index, hinges: list[Hinge]) -> None:
        for side, hinge in zip(self._hinges, hinges, strict=True):
            for column, value in zip(side, hinge, strict=True):
                column[place] = value


class LimitRows:
    """The limits, with the mixture's prices at their strikes. One that `is_active` has its cost in the step."""

    def __init__(self, columns: list[Rows], component_prices: Matrix) -> None:
        self.count, self.component_prices = component_prices.rows, component_prices
        self._limits = columns
        (
            self.prices,
            self.moves,
            self.slopes,
            self.curvatures,
            self.is_active,
            self.excess,
            self.per_price,
            self.costs,
        ) = (scratch(self.count, component_prices.entries[0]) for _ in range(8))

    def limit(self, place: Index) -> Limit:
        return Limit(*(column[place] for column in self._limits))


class WeightsProblem:
    """A system has the Hessian in the weights' relative changes, and then the gradient as its last column."""

    def __init__(self, guess: Rows, roughness: Matrix, quotes: QuoteRows, limits: LimitRows, weights: Rows) -> None:
        self.size, model = roughness.rows, guess[0]
        self.guess, self.roughness, self.quotes, self.limits, self.weights = guess, roughness, quotes, limits, weights
        self.log_ratios, self.smoothing, self.changes, self.moves = (scratch(self.size, model) for _ in range(4))
        self.without_limits, self.system = (Matrix.blank(self.size, self.size + 1, model) for _ in range(2))
        self.factor = Matrix.blank(quotes.component_prices.rows + limits.count, self.size, model)
        self.gradient = scratch(self.size, model)


class _Progress(NamedTuple):
    is_early: Flags
    barrier: Real
    stiffness: Real

    def trust(self, quotes: QuoteRows, place: Index) -> Real:
        """A band that is vouched for keeps it, however far it is missed."""
        doubt = where(self.barrier > _SMALL_BARRIER, _EARLY_DOUBT, _LATE_DOUBT)
        by_miss = belief(quotes.band(place).miss(quotes.band_prices[place]) / doubt)
        return larger(where(self.is_early, quotes.trust[place], by_miss), quotes.is_vouched[place])


@traced
def fit_weights(problem: WeightsProblem, most_late_steps: Index) -> None:
    _start(problem)
    limits, zero = problem.limits, filled(problem.guess[0], 0.0)
    progress = _Progress(zero == 0.0, zero + _FIRST_BARRIER, zero + _EARLY_STIFFNESS)
    steps_left = zero + _MOST_EARLY_STEPS
    while any_lane(steps_left > 0.0):
        _add_smoothness_and_quotes(problem, progress)
        largest_change, share = _solve_within_limits(problem, progress.stiffness)
        share = where(progress.is_early, share, smaller(share, _share_for_hinges(problem, progress)))
        largest_move, least_miss = _move(problem, progress, share)

        is_still = (largest_move < _STILL) & (largest_change < _SETTLED) & (least_miss >= 2.0 * largest_move)
        is_still = where(
            progress.is_early, largest_move < _NEARLY_STILL, is_still & (progress.barrier == _LAST_BARRIER)
        )
        steps_left = where(is_still & _are_ceilings_met(limits, progress.is_early), 0.0, steps_left - 1.0)
        barrier = larger(progress.barrier * (1.0 - share * (1 - _SHRINKING)), _LAST_BARRIER)
        stiffness = smaller(progress.stiffness * exp(share * math.log(_STIFFENING)), _STIFFEST)
        progress = where(progress.is_early, progress, _Progress(progress.is_early, barrier, stiffness))
        if any_lane(progress.is_early & (steps_left == 0.0)):
            progress = _Progress(~progress.is_early, progress.barrier, zero + _LATE_STIFFNESS)
            steps_left = zero + real(most_late_steps)


@traced
def _start(problem: WeightsProblem) -> None:
    quotes, limits = problem.quotes, problem.limits
    for place in span(0, problem.size):
        problem.weights[place] = problem.guess[place]
    _reprice(problem)
    for place in span(0, limits.count):
        limits.is_active[place] = 0.0
    for place in span(0, quotes.count):
        quotes.band_prices[place] = price = quotes.in_scales(quotes.prices, place)
        quotes.set_hinges(place, _first_hinges(quotes.band(place), price))


def _first_hinges(band: Band, price: Real) -> list[Hinge]:
    return [Hinge.at(excess, _FIRST_BARRIER) for excess in band.excesses(price)]


def _reprice(problem: WeightsProblem) -> None:
    for each in (problem.quotes, problem.limits):
        multiply(each.component_prices, problem.weights, each.prices)


@traced
def _add_smoothness_and_quotes(problem: WeightsProblem, progress: _Progress) -> None:
    """Makes the system without the limits."""
    quotes, size, system = problem.quotes, problem.size, problem.without_limits
    for place in span(0, size):
        problem.log_ratios[place] = log(problem.weights[place] / problem.guess[place])
    multiply(problem.roughness, problem.log_ratios, problem.smoothing)
    for row in range(size):
        entries = system.row(row)
        for column in span(0, size):
            entries[column] = problem.roughness.row(row)[column]
        # The logarithm bends too. Where that adds to the curvature it must count, or a small weight swings to and fro.
        entries[row], entries[size] = entries[row] + larger(-problem.smoothing[row], 0.0), problem.smoothing[row]

    has_hinges = where(progress.is_early, 0.0, 1.0)
    for place in span(0, quotes.count):
        quotes.band_slopes[place], quotes.band_curvatures[place] = quotes.band(place).derivatives(
            quotes.band_prices[place], progress.trust(quotes, place), quotes.hinges(place), progress.barrier, has_hinges
        )
    for row, wanted in enumerate((1.0, 0.0)):
        quotes.slopes[row], quotes.curvatures[row] = _MOMENT_COST * (quotes.prices[row] - wanted), _MOMENT_COST
    for row in span(MOMENTS, quotes.component_prices.rows):
        quotes.slopes[row], quotes.curvatures[row] = 0.0, 0.0
    for place in range(quotes.count):  # a call and a put share a row
        shared = highest(quotes.rows[place])
        quotes.slopes[shared] = quotes.slopes[shared] + quotes.band_slopes[place]
        quotes.curvatures[shared] = quotes.curvatures[shared] + quotes.band_curvatures[place]
    _add_costs(problem, quotes, system)


@traced
def _add_costs(problem: WeightsProblem, costs: QuoteRows | LimitRows, system: Matrix) -> None:
    """From their slopes and curvatures in each price."""
    size, gradient, used = problem.size, problem.gradient, 0
    for place in span(0, size):
        gradient[place] = 0.0
    for row in range(costs.component_prices.rows):
        if any_lane(costs.curvatures[row] > 0.0):
            slope, root = costs.slopes[row], sqrt(costs.curvatures[row])
            for place in span(0, size):
                by_change = costs.component_prices.row(row)[place] * problem.weights[place]
                problem.factor.row(used)[place], gradient[place] = root * by_change, gradient[place] + slope * by_change
            used += 1
    add_gram(problem.factor._replace(rows=used), system)
    for row in range(size):
        system.row(row)[size] = system.row(row)[size] + gradient[row]


@traced
def _solve_within_limits(problem: WeightsProblem, stiffness: Real) -> tuple[Real, Real]:
    """Finds the changes. Gives the largest in size, and the share of them that the weights can take.

    The system is solved again until it has the limits that the step will pass.
    """
    limits, size = problem.limits, problem.size
    for place in span(0, limits.count):
        excess, limits.per_price[place], limits.costs[place] = limits.limit(place).linearised(
            limits.prices[place], stiffness
        )
        limits.excess[place], limits.is_active[place] = excess, where(excess > 0.0, 1.0, limits.is_active[place])
    largest = share = switched = filled(stiffness, 1.0)
    turn = 0
    while any_lane(switched > 0.0) & (turn < _MOST_TURNS):
        for place in span(0, limits.count):
            per_excess = limits.is_active[place] * limits.costs[place] * limits.per_price[place]
            limits.slopes[place] = per_excess * limits.excess[place]
            limits.curvatures[place] = per_excess * limits.per_price[place]
        for entry in span(0, size * (size + 1)):
            problem.system.entries[entry] = problem.without_limits.entries[entry]
        _add_costs(problem, limits, problem.system)
        solve(problem.system, problem.changes)

        least = most = switched = filled(stiffness, 0.0)
        for place in span(0, size):
            problem.changes[place] = change = -problem.changes[place]
            problem.moves[place] = change * problem.weights[place]
            least, most = smaller(least, smallest(change)), larger(most, greatest(change))
        largest, share = larger(most, -least), 1.0 / larger(larger(least / _LEAST_CHANGE, most / _MOST_CHANGE), 1.0)
        multiply(limits.component_prices, problem.moves, limits.moves)
        for place in span(0, limits.count):
            was_active = limits.is_active[place]
            will_pass = limits.excess[place] + share * limits.per_price[place] * limits.moves[place] > 0.0
            # After the free turns none is let go, so that they cannot cycle.
            limits.is_active[place] = is_active = where(will_pass, 1.0, where(turn < _FREE_TURNS, 0.0, was_active))
            switched = larger(switched, greatest(abs(is_active - was_active)))
        turn += 1
    return largest, share


@traced
def _share_for_hinges(problem: WeightsProblem, progress: _Progress) -> Real:
    """Of the changes. A hinge that is not trusted hardly limits it."""
    quotes, fall = problem.quotes, filled(progress.barrier, 0.0)
    multiply(quotes.component_prices, problem.moves, quotes.moves)
    for place in span(0, quotes.count):
        (below, above), move = quotes.hinges(place), quotes.in_scales(quotes.moves, place)
        own = larger(below.step(-move, progress.barrier).fall, above.step(move, progress.barrier).fall)
        fall = larger(fall, greatest(own * progress.trust(quotes, place)))
    return allowed_share(fall)


@traced
def _move(problem: WeightsProblem, progress: _Progress, share: Real) -> tuple[Real, Real]:
    """Makes a share of the changes. Gives the largest move of a trusted price, and the least miss, in scales."""
    quotes = problem.quotes
    for place in span(0, problem.size):
        change = share * problem.changes[place]
        # A fall goes over into an exponential, so that no weight reaches 0.
        growth = where(change > -0.5, 1.0 + change, 0.5 * exp(2.0 * change + 1.0))
        problem.weights[place] = growth * problem.weights[place]
    _reprice(problem)
    largest_move, least_miss = filled(share, 0.0), filled(share, math.inf)
    for place in span(0, quotes.count):
        band, price = quotes.band(place), quotes.in_scales(quotes.prices, place)
        move = abs(price - quotes.band_prices[place]) * progress.trust(quotes, place)
        largest_move = larger(largest_move, greatest(move))
        least_miss = smaller(least_miss, smallest(where(band.miss(price) > 0.0, band.miss(price), math.inf)))
        planned = quotes.in_scales(quotes.moves, place)
        moved = [
            hinge.moved(hinge.step(change, progress.barrier), share, excess)
            for hinge, change, excess in zip(
                quotes.hinges(place), (-planned, planned), band.excesses(price), strict=True
            )
        ]
        quotes.set_hinges(
            place, [where(progress.is_early, *pair) for pair in zip(_first_hinges(band, price), moved, strict=True)]
        )
        quotes.band_prices[place] = price
    return largest_move, least_miss


@traced
def _are_ceilings_met(limits: LimitRows, is_early: Flags) -> Flags:
    broken = where(is_early, 0.0, 0.0)
    for place in span(0, limits.count):
        limit = limits.limit(place)
        is_met = limit.log_excess(limits.prices[place]) < where(is_early, _NEARLY_UNDER, limit.leeway)
        broken = larger(broken, greatest(where(is_met | (limit.unit < 0.0), 0.0, 1.0)))
    return broken == 0.0
