"""Smooth rates, a smooth cost of borrowing and a schedule of dividends, fitted to the evidence of a snapshot's pairs.

The model of each expiry's forward is ln(F/S) = (r - q)·T - Σ a, with the zero rate r and the further yield q linear
between a few knots. The sum is over the ex-dates up to T, and a is the fall of the forward's logarithm at each. All of
that is linear in the unknowns, so many schedules are fitted at once, by reweighted least squares and with no prices.

An American call may be exercised before an ex-date. Pairs that are priced without that dividend therefore show only a
part of its fall. To rank schedules, the hidden part is estimated roughly. The schedule that the pairs were priced with
needs no such estimate, for the slopes of their misses are known.

What is usual in markets enters as further rows, each of which should be 0 ± 1. They count by Student's t, so that clear
quotes overrule them. A cost is minus twice the logarithm of a probability, as chi-squared is.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.backends import run_routine
from gpupricer.fitting.implying.evidence import Evidence
from gpupricer.fitting.implying.ex_dates import DividendSchedule, ExDates
from gpupricer.fitting.implying.misses import Misses, TrialDividends, TrialPoint
from gpupricer.fitting.robust import student_costs
from gpupricer.kernels.robust_fits import fit_all
from gpupricer.model.curves import DAYS_PER_YEAR

_KNOTS = np.array([1 / 12, 0.25, 0.5, 1.0, 1.5, 2.5, 4.0, 8.0])  # in years
_USUAL_RATE, _RATE_DOUBT, _RATE_BEND = 0.03, 0.025, 0.004  # the last is from one knot to the next
_YIELD_DOUBT, _GIVEN_YIELD_DOUBT = 0.003, 0.0003  # most stocks cost next to nothing to borrow
_YIELD_BEND, _BEND_OF_LEVEL = 0.001, 0.12  # but a high cost seldom lasts
# A forward strays from the model as the days of settlement fall, and further out for reasons of its own.
_FORWARD_NOISE, _NOISE_A_YEAR, _NOISE_OF_LEVEL = 1e-4, 3e-4, 0.005
_GROWTH = 0.08  # of a regular dividend in a year, as a share
_LEAST_FALL, _USUAL_FALL = 1e-5, 0.005
_LEAST_SHARE = 0.03  # of a fall, in what it does to early exercise
_FAR_FORWARD = 0.005
_LOWEST_YIELD, GREATEST_FALL = -0.08, 0.4  # dividends beyond these are absurd
_FREEDOM = 4  # the row of the degrees of freedom, in a table of noise
_FIRST_DOUBT = 0.05  # the first turn allows for any spot and any cost of borrowing


class Solution(NamedTuple):
    schedule: DividendSchedule
    cost: float
    unknowns: Floats
    # Gives the inverse of their covariance, without what is merely usual of the levels of the rate and the yield.
    normal: Callable[[], Floats]
    forward_errors: Floats  # of each expiry's log forward, about the model
    hidden: Floats  # as in `TrialDividends`
    point: TrialPoint  # with the forwards that the pairs then give


class _Schedules(NamedTuple):
    """As arrays of (schedules, ex-dates), padded to one length."""

    days: Ints
    is_regular: Mask
    is_special: Mask
    periods: Floats  # in years, for each schedule
    unevenness: Floats

    @staticmethod
    def of(schedules: Sequence[DividendSchedule]) -> "_Schedules":
        regular, counts = np.array([(len(each.regular), len(each.days)) for each in schedules]).T[..., None]
        places = np.arange(counts.max())
        days = np.zeros((len(schedules), len(places)), dtype=np.intp)
        days[places < counts] = [day for each in schedules for day in each.days]
        periods, unevenness = np.array([each.rhythm[:2] if each.rhythm else (1.0, 1.0) for each in schedules]).T[
            ..., None
        ]
        return _Schedules(
            days, places < regular, (places >= regular) & (places < counts), periods / DAYS_PER_YEAR, unevenness
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class CarryModel:
    """The unknowns are the log spot; the rate at each knot; the further yield at each; the level of the regular falls
    and its growth; and each ex-date's own fall."""

    expiries: Floats
    ex_dates: ExDates
    spot: float  # of the terms
    spot_doubt: float
    given_yields: Floats | None  # of each expiry
    is_rate_given: bool
    has_usual_rate: bool  # or else it may well be 0, as where a future's options are margined
    is_american: bool
    has_steady_carry: bool  # or else the forwards are free, as those of futures are

    @cached_property
    def knots(self) -> Floats:
        return _KNOTS[: _KNOTS.searchsorted(0.8 * self.expiries[-1]) + 1]

    @cached_property
    def rates(self) -> slice:
        return slice(1, 1 + len(self.knots))

    @cached_property
    def yields(self) -> slice:
        return slice(self.rates.stop, self.rates.stop + len(self.knots))

    @property
    def level(self) -> int:
        return int(self.yields.stop)

    @cached_property
    def falls(self) -> slice:
        return slice(self.level + 2, None)

    def between_knots(self, times: Floats) -> Floats:
        """(times, knots): the share of each knot's value."""
        return np.column_stack([np.interp(times, self.knots, each) for each in np.eye(len(self.knots))])

    @cached_property
    def _at_expiries(self) -> Floats:
        return self.between_knots(self.expiries)

    def ranked(self, schedules: Sequence[DividendSchedule], evidence: Evidence) -> list[Solution]:
        """Whatever dividends the pairs were priced with."""
        return self._solved(schedules, evidence, is_priced=False)

    def refined(self, schedule: DividendSchedule, evidence: Evidence) -> Solution:
        """The pairs were priced with dividends on its dates."""
        return self._solved([schedule], evidence, is_priced=True)[0]

    def _solved(self, schedules: Sequence[DividendSchedule], evidence: Evidence, *, is_priced: bool) -> list[Solution]:
        padded, trial = _Schedules.of(schedules), evidence.trial
        size = self.falls.start + padded.days.shape[1]
        is_seen = self.ex_dates.gaps[padded.days][:, None] <= np.arange(len(self.expiries))[:, None]
        is_seen &= (padded.is_regular | padded.is_special)[:, None]
        hidden_shares = is_seen * self._hidden_shares(padded, trial)
        changes, offsets = self._changes(
            trial, size, hidden_shares[0] + _LEAST_SHARE * is_seen[0] if is_priced else None
        )
        information = changes.T @ evidence.information @ changes + np.eye(size)  # no unknown is far above 1
        gradient = changes.T @ (evidence.gradient + evidence.information @ offsets)
        is_guessed = not is_priced
        payouts = trial.payouts - is_guessed * trial.payments.hidden
        design = np.zeros((len(schedules), self._first_fall_row + size - self.level - 1, size))
        forward_rows = slice(len(self.expiries))
        design[:, forward_rows.stop : self._first_fall_row, : self.level] = self._rows_of_curves
        self._fill_rows_of_falls(design[:, self._first_fall_row :], padded, trial.point)
        wanted = np.zeros(design.shape[:2])
        wanted[:, forward_rows.stop + 2] = _USUAL_RATE * self.has_usual_rate
        if self.has_steady_carry:
            design[:, forward_rows], wanted[:, forward_rows] = self._forward_rows(payouts, evidence, changes, offsets)
            design[:, forward_rows, self.falls] -= is_seen - is_guessed * hidden_shares

        noise, mean_yield = self._noise(padded, evidence), np.zeros(size)
        mean_yield[self.yields] = 1 / len(self.knots)
        unknowns, (scales, weights) = np.empty((len(schedules), size)), np.empty((2, *wanted.shape))
        prior, floors = np.column_stack([information, -gradient]), np.array([_USUAL_FALL, _FORWARD_NOISE])
        given = design, wanted, prior, noise, mean_yield, self.level, floors
        run_routine(fit_all, *design.shape, *given, unknowns, scales, weights)
        misses = np.vecdot(design, unknowns[:, None]) - wanted
        weights[:, forward_rows.stop + 1 + (self.given_yields is not None) : forward_rows.stop + 3] = 0.0

        def normal(place: int) -> Floats:
            return np.asarray((design[place].T * weights[place]) @ design[place] + information)

        normals = [partial(normal, place) for place in range(len(schedules))]
        steps, falls = unknowns @ changes.T + offsets, unknowns[:, self.falls]
        costs = evidence.cost + np.vecdot(steps @ evidence.information + 2 * evidence.gradient, steps)
        costs += student_costs(misses / scales, noise[_FREEDOM]).sum(axis=1)
        costs += [each.cost for each in schedules]
        sizes = np.where(padded.is_regular, unknowns[:, self.level, None], falls)
        lowest_yields = unknowns[:, self.yields].min(axis=1, keepdims=True)
        is_absurd = (sizes <= 0) | (falls > GREATEST_FALL) | (lowest_yields < _LOWEST_YIELD)
        costs[(is_absurd & (padded.is_regular | padded.is_special)).any(axis=1)] = np.inf
        hidden = np.vecdot(hidden_shares, np.maximum(falls, 0.0)[:, None])
        log_forwards = evidence.log_forwards + steps @ evidence.forward_slopes.T
        if is_guessed:  # a forward that is far from the model's may be a false start for prices with these dividends
            strays = misses[:, forward_rows]
            log_forwards += np.where(np.abs(strays) > _FAR_FORWARD, strays, 0.0) - (hidden - trial.payments.hidden)
        points = map(TrialPoint, unknowns[:, 0].tolist(), unknowns[:, self.rates], log_forwards)
        forward_errors = scales[:, forward_rows]
        return list(map(Solution, schedules, costs.tolist(), unknowns, normals, forward_errors, hidden, points))

    def outstanding_in(self, solution: Solution) -> list[int]:
        """The day of a dividend that is much the largest, if there is one."""
        days = solution.schedule.days
        falls = solution.unknowns[self.falls][: len(days)]
        next_largest = np.sort(falls)[-2:-1].sum()
        return [day for day, fall in zip(days, falls, strict=True) if fall > 2 * next_largest]

    def payments_of(self, solution: Solution, point: TrialPoint) -> TrialDividends:
        """Each amount is its fall's share of the forward on the eve of the ex-date."""
        days = list(solution.schedule.days)
        falls, drops = np.maximum(solution.unknowns[self.falls][: len(days)], _LEAST_FALL), self.ex_dates.drops[days]
        falls_by_expiry = np.cumsum(np.bincount(self.ex_dates.gaps[days], falls, len(self.expiries)))
        without_falls = np.append(point.log_spot, point.log_forwards + falls_by_expiry)
        log_eves = np.interp(drops, np.append(0.0, self.expiries), without_falls) - (drops[:, None] > drops) @ falls
        return TrialDividends(
            self.ex_dates.starts[days], drops, -self.spot * np.exp(log_eves) * np.expm1(-falls), falls, solution.hidden
        )

    def _hidden_shares(self, schedules: _Schedules, trial: Misses) -> Floats:
        """(schedules, expiries, ex-dates): what a call at the money gains by early exercise, over the fall.

        That is the fall less the interest on the strike, times the probability of a spot so high that the put for the
        time left is worth less than that. The spot is taken to be normal, and the fall is guessed from the forwards.
        """
        payouts = np.append(0.0, trial.payouts - trial.payments.hidden)
        steady = schedules.periods * max(payouts[-1] / self.expiries[-1], _USUAL_FALL)
        steps = np.maximum(np.diff(payouts), 0.0)[
            np.minimum(self.ex_dates.gaps[schedules.days], len(self.expiries) - 1)
        ]
        falls = np.where(schedules.is_regular, steady, 1.3 * steps + _LEAST_FALL)[:, None]
        before = np.maximum(self.ex_dates.drops[schedules.days][:, None], 1e-9)
        after = np.maximum(self.expiries[:, None] - before, 1e-9)
        gains = np.clip(falls - trial.rates[:, None] * after, 1e-9, falls)
        # A put that is z total volatilities out of the money is worth about 0.4·exp(-1.25 z - 0.3 z²) of one.
        log_ratios = np.log(0.4 * trial.at_the_money[:, None] * np.sqrt(after) / gains)
        depths = (np.sqrt(1.25**2 + 1.2 * np.maximum(log_ratios, -1.2)) - 1.25) / 0.6
        probabilities = 0.5 - 0.5 * np.tanh(0.85 * depths * np.sqrt(after / before))
        return np.asarray(self.is_american * gains / falls * np.minimum(probabilities, 0.5))

    def _changes(self, trial: Misses, size: int, shares: Floats | None) -> tuple[Floats, Floats]:
        """The evidence's own unknowns are `changes @ unknowns + offsets`.

        `shares` is (expiries, ex-dates): how much each fall counts in the size of the payments, if that may change.
        """
        count = len(self.expiries)
        changes, offsets = np.zeros((1 + 2 * count, size)), np.zeros(1 + 2 * count)
        rates, sizes = slice(1, 1 + count), slice(1 + count, None)
        changes[0, 0], offsets[0] = 1.0, -trial.point.log_spot
        if not self.is_rate_given:
            changes[rates, self.rates], offsets[rates] = self._at_expiries, -trial.rates
        if shares is not None:
            priced = shares @ trial.payments.falls
            changes[sizes, self.falls], offsets[sizes] = (
                shares / np.where(priced, priced, 1.0)[:, None],
                -np.sign(priced),
            )
        return changes, offsets

    def _forward_rows(
        self, payouts: Floats, evidence: Evidence, changes: Floats, offsets: Floats
    ) -> tuple[Floats, Floats]:
        """The payout that each expiry's pairs show, less that of the model's yield. The falls are still to come off."""
        if self.given_yields is not None:
            payouts = payouts - self.given_yields * self.expiries
        by_change = -evidence.forward_slopes
        by_change[:, : 1 + len(payouts)] += np.column_stack([np.ones(len(payouts)), np.diag(self.expiries)])
        design = by_change @ changes
        design[:, self.yields] -= self.expiries[:, None] * self._at_expiries
        return design, evidence.log_forwards - evidence.trial.point.log_forwards - payouts - by_change @ offsets

    @cached_property
    def _rows_of_curves(self) -> Floats:
        """The spot, the mean yield, the mean rate, and the steps of the rate and then of the yield between knots."""
        each = np.eye(self.level)
        rates, yields = each[self.rates], each[self.yields]
        return np.vstack([each[0], yields.mean(0), rates.mean(0), np.diff(rates, axis=0), np.diff(yields, axis=0)])

    @property
    def _first_fall_row(self) -> int:
        return len(self.expiries) + len(self._rows_of_curves)

    def _fill_rows_of_falls(self, design: Floats, schedules: _Schedules, point: TrialPoint) -> None:
        """The growth, and how far each regular fall is from that of a steady amount of cash."""
        times, places = self.ex_dates.drops[schedules.days], np.arange(schedules.days.shape[1])
        per_forward = np.exp(-np.interp(times, self.expiries, point.log_forwards)) * schedules.is_regular
        design[:, 0, self.level + 1] = 1.0
        design[:, 1 + places, self.falls.start + places] = schedules.is_regular
        design[:, 1:, self.level] = -per_forward
        design[:, 1:, self.level + 1] = -per_forward * (times - times[:, :1])

    def _noise(self, schedules: _Schedules, evidence: Evidence) -> Floats:
        """How far each row may be from 0, as kernels/robust_fits.py takes it. Its levels are the mean yield and the
        regular fall."""
        count, falls = len(self.expiries), self._first_fall_row
        table = np.zeros((_FREEDOM + 1 + len(schedules.days), falls + 1 + schedules.days.shape[1]))
        (starting_variance, variance, constant, per_yield, freedom), per_fall = (
            table[: _FREEDOM + 1],
            table[_FREEDOM + 1 :],
        )
        forwards, doubted, yield_bends = (
            slice(count),
            slice(count, count + 2),
            slice(falls - len(self.knots) + 1, falls),
        )
        starting_variance[forwards] = variance[forwards] = evidence.variances + _FORWARD_NOISE**2
        constant[forwards], per_yield[forwards] = self.expiries * _NOISE_A_YEAR, self.expiries * _NOISE_OF_LEVEL
        variance[doubted] = self.spot_doubt**2, (_YIELD_DOUBT if self.given_yields is None else _GIVEN_YIELD_DOUBT) ** 2
        starting_variance[doubted] = np.maximum(variance[doubted], _FIRST_DOUBT**2)
        constant[doubted.stop], constant[doubted.stop + 1 : yield_bends.start] = _RATE_DOUBT, _RATE_BEND
        constant[yield_bends], per_yield[yield_bends] = _YIELD_BEND, _BEND_OF_LEVEL
        per_fall[:, falls], per_fall[:, falls + 1 :] = _GROWTH, schedules.unevenness
        freedom[:], freedom[doubted] = 4.0, 1.0  # a spot may be stale, and a stock hard to borrow
        return table
