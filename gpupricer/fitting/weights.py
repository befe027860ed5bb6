"""The weights of one expiry's mixture, by Newton's method on one cost.

The cost adds up the roughness of the log weights, a slight pull of each price to its mid, a steep hinge penalty on a
price outside its band, and the square of any excess over the limits that other expiries set. A miss is measured in its
own quote's spread. So a tight quote outbids a wide one, and any quote outbids the smoothness of a wing that is a guess.

Prices are linear in the weights, so the unknowns of a step are the weights' relative changes. The first steps have no
hinges. They bring the smile near enough to tell which quotes are stale.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from gpupricer.arrays import Floats, Mask
from gpupricer.fitting.bands import Bands
from gpupricer.fitting.components import ComponentGrid, first_guess, roughness_of
from gpupricer.fitting.hinges import Hinges
from gpupricer.fitting.order import Limits
from gpupricer.fitting.robust import belief
from gpupricer.market.mixture import Mixture

# Costs, beside 1 for the square of a price that is one scale off the mid.
_OUTSIDE = 300.0  # the hinge's slope: the cost of each scale
_MOMENTS = 1e10  # of the square of a relative error in the mass or the mean
# Of the square of a limit's unit. A ceiling stiffens at each step, until no quotes can outbid it.
_EARLY_STIFFNESS, _LATE_STIFFNESS, _STIFFENING, _STIFFEST_CEILING = 3.0, 30.0, 3.0, 1e6
_FLOOR_SHARE, _STIFFEST_FLOOR = 0.3, 30.0

_LOOSENING = 0.3  # of the roughness's cost, for each time that the grid has been made finer
_MARGIN = 0.04  # scales inside a band, from where its hinge starts
_BELOW_ASK = 1.3  # scales: without a bid, a price is drawn down to here, and never up
_STRONGEST_PULL = 2.0  # scales off the mid, beyond which the pull grows no more (Huber's cost)
_DEAREST = 3e3  # scales: a dearer price counts for less, or the roughness would be lost to rounding
_NO_LIMIT = 1e9  # scales
# The misses, in scales, at which a quote counts for a quarter: at first, and once the barrier is small.
_EARLY_DOUBT, _LATE_DOUBT, _SMALL_BARRIER = 1.5, 0.5, 0.003

_MOST_EARLY_STEPS, _MOST_STEPS, _MOST_TURNS, _FREE_TURNS = 14, 30, 5, 2
_STEPS_FOR_REFINEMENT = 10  # more, for each time that the grid has been made finer
_FIRST_BARRIER, _LAST_BARRIER, _SHRINKING = 0.015, 1.2e-4, 0.2
_LEAST_CHANGE, _MOST_CHANGE = -1.5, 6.0  # of a weight in one step
_FARTHEST = 1.0  # that one step is asked to move a log price, for the sake of a limit
_NEARLY_STILL, _NEARLY_UNDER = 3.0, 0.3  # the last early step's move in scales, and its excess as a log price
_STILL, _SETTLED = 0.1, 0.3  # the last step's largest move in scales, and its largest change of a weight
_RIDGES = 0.0, 1e-14, 1e-10, 1e-6, 1.0  # shares of its largest entry, for a matrix that rounding has left indefinite


class ExpiryFit(NamedTuple):
    mixture: Mixture
    misses: Floats  # of each band, in its scale, and negative inside
    log_prices: Floats  # at the limits

    @property
    def missed(self) -> int:
        return int(np.count_nonzero(self.misses > 0))


class _QuoteCosts:
    """Of the bands, with each price in its own band's scale."""

    def __init__(self, bands: Bands, guess: Mixture) -> None:
        moneyness, self._places = np.unique(bands.moneyness, return_inverse=True)
        log_scales, prices = guess.component_prices(moneyness)
        self._component_prices, self._scale = prices * np.exp(np.maximum(log_scales, -100.0))[:, None], bands.scale
        low, high = bands.low / bands.scale, np.minimum(bands.high / bands.scale, _NO_LIMIT)
        self._has_middle = (low > 0) & (high < _NO_LIMIT)
        self._middle = np.where(self._has_middle, 0.5 * (low + high), np.maximum(high - _BELOW_ASK, 0.2 * high))
        self._low, self._high = np.where(low > 0, low, -_NO_LIMIT), high
        self._margin = np.minimum(_MARGIN, 0.25 * (high - low))
        self._worth = (_DEAREST / np.maximum(low, _DEAREST)) ** 2

    def prices(self, weights: Floats) -> Floats:
        return np.asarray((self._component_prices @ weights)[self._places] / self._scale)

    def misses(self, prices: Floats) -> Floats:
        return np.maximum(self._low - prices, prices - self._high)

    def excesses(self, prices: Floats) -> Floats:
        """What the hinges penalise: those below the bands, and those above."""
        return np.asarray(np.array([self._low - prices, prices - self._high]) + self._margin)

    def derivatives(self, prices: Floats, trust: Floats, hinges: tuple[Floats, Floats] | None) -> tuple[Floats, Floats]:
        """The gradient in the weights, and rows whose outer products add up to the Hessian."""
        off_middle = prices - self._middle
        curvature = (self._has_middle | (off_middle > 0)) / np.maximum(np.abs(off_middle) / _STRONGEST_PULL, 1.0)
        slope = curvature * off_middle
        if hinges is not None:
            (below, above), curvatures = hinges
            slope += _OUTSIDE * (above - below)
            curvature += _OUTSIDE * curvatures.sum(axis=0)
        per_price = trust * self._worth / self._scale
        roots = np.sqrt(np.bincount(self._places, per_price * curvature / self._scale))
        return np.bincount(self._places, per_price * slope) @ self._component_prices, self._component_prices * roots[
            :, None
        ]


class _LimitCosts:
    def __init__(self, limits: Limits, guess: Mixture) -> None:
        self._limits, self._is_ceiling = limits, limits.units > 0
        self._log_scales, self._component_prices = guess.component_prices(limits.moneyness)
        self._is_active = np.zeros(len(limits.units), dtype=bool)

    def log_prices(self, weights: Floats) -> Floats:
        return np.asarray(self._log_scales + np.log(self._component_prices @ weights))

    def are_met(self, weights: Floats, leeway: Floats | float) -> bool:
        """The ceilings."""
        return bool((self.log_prices(weights) - self._limits.log_prices < leeway)[self._is_ceiling].all())

    def newton_step(self, weights: Floats, gradient: Floats, hessian: Floats, stiffness: float) -> Floats:
        """With these derivatives of the other costs. It is solved again until it has the limits that it will pass."""
        prices, units = self._component_prices @ weights, self._limits.units
        log_excess = (self._log_scales + np.log(prices) - self._limits.log_prices) * np.sign(units)
        excess = np.minimum(log_excess, _FARTHEST) / np.abs(units)
        floor_trust = belief(np.minimum(log_excess, _FARTHEST) / self._limits.leeway) / np.maximum(excess, 1.0)
        of_floors = min(_FLOOR_SHARE * stiffness, _STIFFEST_FLOOR) * floor_trust
        roots = np.sqrt(np.where(self._is_ceiling, stiffness, of_floors))
        excess, per_price = roots * excess, roots / (prices * units)
        is_active = self._is_active | (excess > 0)
        for turn in range(_MOST_TURNS):
            rows = self._component_prices[is_active] * per_price[is_active, None] * weights
            change = -_solution(hessian + rows.T @ rows, gradient + excess[is_active] @ rows)
            will_pass = excess + _longest_step(change) * per_price * (self._component_prices @ (weights * change)) > 0
            will_pass |= is_active & (turn >= _FREE_TURNS)  # from then on none is let go, so that it cannot cycle
            if (will_pass == is_active).all():
                break
            is_active = will_pass
        self._is_active = is_active
        return change


class _WeightsProblem:
    def __init__(self, bands: Bands, grid: ComponentGrid, limits: Limits) -> None:
        self.guess = guess = first_guess(bands, grid)
        self.quotes, self.limits = _QuoteCosts(bands, guess), _LimitCosts(limits, guess)
        self._roughness = roughness_of(guess.centres, bands) * _LOOSENING ** len(grid.dense)
        excess_means = np.expm1(guess.centres)
        self._moments = np.array([np.ones(len(excess_means)), excess_means / (np.abs(excess_means) @ guess.weights)])
        self.weights, self.prices = guess.weights, self.quotes.prices(guess.weights)

    def newton_step(self, trust: Floats, hinges: tuple[Floats, Floats] | None, stiffness: float) -> Floats:
        """The weights' relative changes. `hinges` has the slope and the curvature of each, once they apply."""
        weights = self.weights
        gradient, rows = self.quotes.derivatives(self.prices, trust, hinges)
        gradient += _MOMENTS * (self._moments @ weights - (1.0, 0.0)) @ self._moments
        hessian = (rows.T @ rows + _MOMENTS * self._moments.T @ self._moments) * weights * weights[:, None]
        smoothing = self._roughness @ np.log(weights / self.guess.weights)
        # The logarithm bends too. Where that adds to the curvature it must count, or a small weight swings to and fro.
        hessian += self._roughness + np.diag(np.maximum(-smoothing, 0.0))
        return self.limits.newton_step(weights, gradient * weights + smoothing, hessian, stiffness)

    def move_by(self, change: Floats, trust: Floats) -> float:
        """Gives the largest move of a trusted price. A fall goes over into an exponential, so no weight reaches 0."""
        self.weights = self.weights * np.where(change > -0.5, 1 + change, 0.5 * np.exp(2 * change + 1))
        before, self.prices = self.prices, self.quotes.prices(self.weights)
        return float((np.abs(self.prices - before) * trust).max())


def fitted_expiry(bands: Bands, grid: ComponentGrid, limits: Limits, is_vouched: Mask | bool = False) -> ExpiryFit:
    """A band that is vouched for keeps its trust, however far it is missed."""
    problem, early_trust = _WeightsProblem(bands, grid, limits), np.maximum(bands.trust, is_vouched)
    for _ in range(_MOST_EARLY_STEPS):
        change = problem.newton_step(early_trust, None, _EARLY_STIFFNESS)
        largest_move = problem.move_by(_longest_step(change) * change, early_trust)
        if largest_move < _NEARLY_STILL and problem.limits.are_met(problem.weights, _NEARLY_UNDER):
            break

    quotes, barrier, stiffness = problem.quotes, _FIRST_BARRIER, _LATE_STIFFNESS
    hinges, misses = Hinges(quotes.excesses(problem.prices), barrier), quotes.misses(problem.prices)
    for _ in range(_MOST_STEPS + _STEPS_FOR_REFINEMENT * len(grid.dense)):
        trust = belief(misses / (_EARLY_DOUBT if barrier > _SMALL_BARRIER else _LATE_DOUBT))
        trust = np.maximum(trust, is_vouched)
        change = problem.newton_step(trust, hinges.derivatives(barrier), stiffness)
        moves = quotes.prices(problem.weights * change)
        share = min(hinges.longest_step(np.array([-moves, moves]), trust), _longest_step(change))
        largest_move, misses = problem.move_by(share * change, trust), quotes.misses(problem.prices)
        may_come_inside = ((misses > 0) & (misses < 2 * largest_move)).any()
        is_still = largest_move < _STILL and np.abs(change).max() < _SETTLED and not may_come_inside
        if is_still and barrier == _LAST_BARRIER and problem.limits.are_met(problem.weights, limits.leeway):
            break
        hinges.move_to(quotes.excesses(problem.prices), share)
        barrier = max(barrier * (1 - share * (1 - _SHRINKING)), _LAST_BARRIER)
        stiffness = min(stiffness * _STIFFENING**share, _STIFFEST_CEILING)
    mixture = problem.guess.reweighted(problem.weights)
    return ExpiryFit(mixture, quotes.misses(quotes.prices(mixture.weights)), problem.limits.log_prices(mixture.weights))


def _solution(matrix: Floats, vector: Floats) -> Floats:
    for ridge in _RIDGES:
        damped = matrix + ridge * np.abs(matrix).max() * np.eye(len(matrix)) if ridge else matrix
        _, solution, fault = dposv(damped, vector)
        if not fault:
            break
    return np.asarray(solution)


def _longest_step(change: Floats) -> float:
    return 1 / max(1.0, float(change.min()) / _LEAST_CHANGE, float(change.max()) / _MOST_CHANGE)
