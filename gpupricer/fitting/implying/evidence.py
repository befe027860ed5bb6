"""What the misses of one snapshot's pairs say of its spot, its rates and its forwards.

Each expiry's forward is fitted by least squares for any spot and rate. That leaves one measurement of each forward,
and what the pairs say of the spot and the rates whatever the forwards are. The misses count by Student's t
distribution, so a stale quote is passed over.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints
from gpupricer.fitting.implying.misses import Misses
from gpupricer.fitting.robust import student_costs, student_weights

_LEAST_SCATTER = 0.08  # of the room
_MOST_CORRELATION = 0.8
# Real markets have skews, so early exercise is not worth what the pricer says. As misses show a pattern, each expiry
# may act as if its rate and the size of its dividends were off by up to this much.
_LOOSE_RATE, _LOOSE_SIZE = 0.003, 0.5
_REWEIGHTINGS = 6
_TRUSTED_STEPS = np.array([0.003, 0.05, 0.3])  # of the log spot, a rate and a size: as far as the misses are linear


class Evidence(NamedTuple):
    """The unknowns are the changes from the trial: in the log spot, in each expiry's rate, and in the size of the
    payments that each expiry sees."""

    trial: Misses
    correlation: float  # of neighbouring misses, which shows how much the model leaves out
    # Each log forward is best at `log_forwards + forward_slopes @ unknowns`, to within its variance.
    log_forwards: Floats
    forward_slopes: Floats
    variances: Floats
    # What the forwards leave of the misses costs `cost + 2 * gradient @ unknowns + unknowns @ information @ unknowns`.
    cost: float
    gradient: Floats
    information: Floats


def evidence_in(trials: Sequence[Misses], places: Ints, *, is_american: bool) -> list[Evidence]:
    """`places` are those of the pairs' expiries. All trials are judged by the noise of the best, to be compared."""
    is_known = np.asarray(np.isfinite([each.values for each in trials]).any(axis=0))
    columns: Floats = np.array([[each.values, *each.slopes] for each in trials]).mT
    # A pair that only some trials can price counts against the others, and one that none can price is left out.
    columns = np.where(np.isfinite(columns).all(axis=-1, keepdims=True), columns, [1e2, 0, 0, 0, 0]) * is_known[:, None]
    left = columns[..., 0]
    for turn in range(_REWEIGHTINGS):
        scatter, correlation = _noise_in(left[:, is_known])
        inflation = (1 + correlation) / (1 - correlation)  # so many pairs are worth one, for neighbours err alike
        # The first turns take absolute values, whose cost has one minimum.
        weights = student_weights(left / scatter) if turn >= _REWEIGHTINGS // 2 else 1 / np.hypot(1, left / scatter)
        fits = _Fits.of(places, columns, weights / (scatter**2 * inflation))
        steps = fits.shared_steps()
        left = fits.rest[..., 0] + np.vecdot(fits.rest[..., 1:], steps[:, None])
    totals = fits.products.sum(axis=1)
    costs = student_costs(left / scatter).sum(axis=1) / inflation
    costs -= np.vecdot(2 * totals[:, 0, 1:] + np.vecdot(totals[:, 1:, 1:], steps[:, None]), steps)
    pattern = correlation / _MOST_CORRELATION + 0.05
    if is_american:
        fits = fits.loosened(2, _LOOSE_RATE * pattern).loosened(3, _LOOSE_SIZE * pattern)
    costs += fits.products[..., 0, 0].sum(axis=1) - totals[:, 0, 0]
    return [fits.evidence(place, trial, float(costs[place]), correlation) for place, trial in enumerate(trials)]


def _noise_in(misses: Floats) -> tuple[float, float]:
    """The scatter of the trial that has least; and the correlation of its neighbouring misses."""
    if misses.shape[1] < 2:
        return 1.0, 0.0
    scatters = 1.5 * np.partition(np.abs(misses), misses.shape[1] // 2, axis=1)[:, misses.shape[1] // 2]
    scatter = max(float(scatters.min()), _LEAST_SCATTER)
    best = np.clip(misses[scatters.argmin()] / scatter, -2.0, 2.0)
    return scatter, float(np.clip(best[1:] @ best[:-1] / len(best), 0.0, _MOST_CORRELATION))


class _Fits(NamedTuple):
    """Of several trials, along the first axis. An axis of 4 has the miss, and its slopes but that by the forward."""

    taken: Floats  # (trials, expiries, 4): the change of the log forward that best matches each of those
    variances: Floats  # (trials, expiries), of the log forwards
    rest: Floats  # (trials, pairs, 4): what the forward leaves of each
    products: Floats  # (trials, expiries, 4, 4): the weighted sums of the products of that rest

    @staticmethod
    def of(places: Ints, columns: Floats, weights: Floats) -> "_Fits":
        starts, others, by_forward = np.flatnonzero(np.diff(places, prepend=-1)), columns[..., :-1], columns[..., -1:]
        sums = np.add.reduceat(weights[..., None] * by_forward * columns, starts, axis=1)
        precisions = 1 + sums[..., -1]
        taken = sums[..., :-1] / precisions[..., None]
        rest = others - by_forward * taken[:, places]
        products = np.add.reduceat((weights[..., None] * rest)[..., None] * rest[..., None, :], starts, axis=1)
        return _Fits(taken, 1 / precisions, rest, products)

    def loosened(self, column: int, deviation: float) -> "_Fits":
        """With a further unknown in each expiry, of this deviation and with that column's slopes, fitted too."""
        own, taken = self.products[..., column], self.taken[..., column]
        variances = 1 / (own[..., column] + deviation**-2)
        gains = own * variances[..., None]
        return self._replace(
            taken=self.taken - taken[..., None] * gains,
            variances=self.variances + taken**2 * variances,
            products=self.products - gains[..., None] * own[..., None, :],
        )

    def shared_steps(self) -> Floats:
        """The best change of the log spot, and the best that all the rates and all the sizes share."""
        totals = self.products.sum(axis=1)
        return np.asarray(-np.linalg.solve(totals[:, 1:, 1:] + np.diag(_TRUSTED_STEPS**-2), totals[:, 1:, :1])[..., 0])

    def evidence(self, place: int, trial: Misses, cost: float, correlation: float) -> Evidence:
        taken, products = self.taken[place], self.products[place]
        count = len(taken)
        # (expiries, 3, unknowns): which of the unknowns are each expiry's spot, rate and size
        own = np.eye(1 + 2 * count)[np.outer(np.arange(count), [0, 1, 1]) + np.array([0, 1, 1 + count])]
        stacked = own.reshape(3 * count, -1)
        return Evidence(
            trial=trial,
            correlation=correlation,
            log_forwards=trial.point.log_forwards - taken[:, 0],
            forward_slopes=-(taken[:, None, 1:] @ own)[:, 0],
            variances=self.variances[place],
            cost=cost,
            gradient=products[:, 0, 1:].ravel() @ stacked,
            information=stacked.T @ (products[:, 1:, 1:] @ own).reshape(stacked.shape),
        )
