"""The search for one snapshot's rates and dividends.

1. The spot, the rates and the forwards are fitted to the pairs with no dividends, by Gauss and Newton's method.
2. The schedule that best explains those forwards is fitted likewise, for its early exercise changes them all.
3. From there the schedules are ranked again, and the best few are priced. Dates between the same expiries give the same
   forwards, and a yield may give them too, but early exercise tells those apart. A challenger goes back to step 2.
4. The winner's dates are moved, with prices, to find the best days and the range that the quotes allow.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import evenly
from gpupricer.fitting.implying.carry_model import GREATEST_FALL, CarryModel, Solution
from gpupricer.fitting.implying.evidence import Evidence, evidence_in
from gpupricer.fitting.implying.ex_dates import DividendSchedule, Rhythm
from gpupricer.fitting.implying.misses import Misses, PairsOfSnapshot, TrialDividends, TrialPoint
from gpupricer.fitting.implying.ranking import Ranking

_MOST_PASSES, _MOST_ROUNDS = 6, 4
_SETTLED, _LONGEST_STEPS = (1e-3, 0.003, 1e-3), (0.05, 0.04, 0.2)  # in the log spot, the rates and the log forwards
# Costs above the best: within the first, early exercise may still decide, and within the second a date is allowed.
_WORTH_PRICING, _ALLOWED = 30.0, 9.0
# Dividends that add up to less in a year change no early exercise, and those that add up to more show in the forwards.
_SUBTLE_YIELDS = 0.002, 0.12
_SLIGHT_SHARE = 0.05  # of the cost of borrowing; beside that, smaller dividends change nothing either
_LEAST_ALONE = 1e-3  # of the spot
_STALE = 3.0  # times the doubt of a spot
_BLURRED = 0.004  # a forward's error, with which only a huge dividend would show
RATE_LIMITS = -0.02, 0.9  # beyond them, the rate is only making up for something else
_MOST_DATES = 7  # that are priced at once


class CarryTrial(NamedTuple):
    evidence: Evidence
    solution: Solution


class SearchResult(NamedTuple):
    best: CarryTrial
    payments: TrialDividends
    windows: list[tuple[int, int]]  # the earliest and the latest day of each dividend
    rivals: list[Solution]  # that were settled and lost


class CarrySearch(NamedTuple):
    pairs: PairsOfSnapshot
    model: CarryModel

    def run(self, start: TrialPoint, *, seeks_dividends: bool) -> SearchResult:
        # Forwards that are free cannot mistake a dividend for the rate or for the spot.
        free = self._replace(model=replace(self.model, has_steady_carry=False))
        unpaid = TrialDividends.none(len(start.log_forwards))
        evidence = free._settled(DividendSchedule(), start, unpaid).evidence
        rough = CarryTrial(evidence, self.model.refined(DividendSchedule(), evidence))
        plain = rough if _is_near(rough, rough) else self._settled(DividendSchedule(), *self._market_of(rough))
        paying = self._with_dividends(rough, plain) if seeks_dividends and is_sharp(evidence) else []
        if not paying:
            return SearchResult(plain, unpaid, [], [])

        misses = [each.evidence.trial for each in (plain, *paying)]
        trials = self._judged(misses, [each.solution.schedule for each in (plain, *paying)])
        best, *others = sorted(filter(self._is_credible, trials), key=lambda each: each.solution.cost)
        least, windows = best.solution.cost, list[tuple[int, int]]()
        if best.solution.schedule.days:
            dated, windows = self._dated(best)
            settled = self._settled(dated.solution.schedule, *self._market_of(dated))
            best = settled if settled.solution.cost < np.inf else dated
        # A cost depends on the noise that it is judged by, so the rivals keep their margins over the winner.
        rivals = [each.solution._replace(cost=each.solution.cost - least + best.solution.cost) for each in others]
        return SearchResult(best, self._market_of(best)[1], windows, rivals)

    def _with_dividends(self, rough: CarryTrial, plain: CarryTrial) -> list[CarryTrial]:
        """The schedules that may beat having none, each settled."""
        ranking, found = Ranking(self.model, rough.evidence), []
        leaders = ranking.solutions(ranking.leaders(DividendSchedule()))
        if leaders and self._is_worth_pricing(leaders[0], rough.solution):
            found += self._contenders(rough._replace(solution=leaders[0]))
        if early := self._with_early_dividend(found[0] if found else plain):
            found += self._contenders(early)
        return [*found, *self._with_largest_alone(found[-1])] if found else []

    def _is_worth_pricing(self, leader: Solution, plain: Solution) -> bool:
        paid = leader.unknowns[self.model.falls].sum() / self.model.expiries[-1]
        least = _SUBTLE_YIELDS[0] + _SLIGHT_SHARE * leader.unknowns[self.model.yields].mean()
        return leader.cost < plain.cost + _WORTH_PRICING * bool(least < paid < _SUBTLE_YIELDS[1])

    def _is_credible(self, trial: CarryTrial) -> bool:
        """One small step is often only a spot or a forward from another moment. And a yield that was given may stand
        for the dividends, which must then not count twice."""
        model, unknowns, count = self.model, trial.solution.unknowns, len(trial.solution.schedule.days)
        paid, excess = unknowns[model.falls].sum(), -unknowns[model.yields].mean() * model.expiries[-1]
        is_counted = model.given_yields is not None and model.given_yields[-1] > 0 and excess > 0.5 * paid
        return not count or not (is_counted or (count == 1 and paid < _LEAST_ALONE))

    def _with_early_dividend(self, trial: CarryTrial) -> CarryTrial | None:
        """A spot that the quotes put lower may be right all the same, with a dividend due before the first expiry."""
        solution, ex_dates, fall = trial.solution, self.model.ex_dates, -trial.solution.point.log_spot
        if (
            not _STALE * self.model.spot_doubt < fall < GREATEST_FALL
            or 0 in ex_dates.gaps_of(solution.schedule)
            or not len(days := ex_dates.days_in(0))
        ):
            return None
        schedule = solution.schedule._replace(special=(*solution.schedule.special, int(days[len(days) // 2])))
        unknowns = np.insert(solution.unknowns, self.model.falls.start + len(solution.schedule.days), fall)
        point = solution.point._replace(log_spot=0.0)
        payments = self.model.payments_of(solution._replace(schedule=schedule, unknowns=unknowns), point)
        return self._judged([self.pairs.misses_at(point, payments)], [schedule])[0]

    def _with_largest_alone(self, trial: CarryTrial) -> Iterator[CarryTrial]:
        """Small dividends beside a large one may only make up for how roughly that was ranked."""
        solution = trial.solution
        for day in self.model.outstanding_in(solution) if len(solution.schedule.days) > 1 else ():
            schedule, falls_start = DividendSchedule(special=(day,)), self.model.falls.start
            fall = solution.unknowns[falls_start + solution.schedule.days.index(day)]
            alone = solution._replace(schedule=schedule, unknowns=np.append(solution.unknowns[:falls_start], fall))
            yield self._settled(schedule, *self._market_of(trial._replace(solution=alone)))

    def _contenders(self, start: CarryTrial) -> list[CarryTrial]:
        """The best of each rhythm that came near. A trial that is priced far from its own best point looks worse than
        it is, so the next rhythm in line is settled too before it is given up."""
        settled: dict[Rhythm | None, CarryTrial] = {}
        for _ in range(_MOST_ROUNDS):
            trial = self._settled(start.solution.schedule, *self._market_of(start))
            ranking, so_far = Ranking(self.model, trial.evidence), trial.solution.schedule
            leaders = ranking.within([so_far, *ranking.leaders(so_far)], _WORTH_PRICING)
            schedules = dict.fromkeys(
                [so_far, *(each for one in leaders for each in ranking.near(one, _WORTH_PRICING))]
            )
            priced = sorted(self._priced(list(schedules), trial, ranking), key=lambda each: each.solution.cost)
            settled[so_far.rhythm], least = trial, priced[0].solution.cost
            close = (each for each in priced if each.solution.cost < least + _WORTH_PRICING)
            if not (challenger := next((each for each in close if self._is_new(each, priced[0], settled)), None)):
                break
            start = challenger
        return list(settled.values())

    def _is_new(self, trial: CarryTrial, best: CarryTrial, settled: Mapping[Rhythm | None, CarryTrial]) -> bool:
        """Whether settling it could change much."""
        schedule, gaps_of = trial.solution.schedule, self.model.ex_dates.gaps_of
        is_near = any(_is_near(trial, each) for each in settled.values())
        if (known := settled.get(schedule.rhythm)) is None:
            return trial is best or not is_near
        return trial is best and (gaps_of(schedule) != gaps_of(known.solution.schedule) or not is_near)

    def _settled(self, schedule: DividendSchedule, point: TrialPoint, payments: TrialDividends) -> CarryTrial:
        for turn in range(_MOST_PASSES):
            (trial,) = self._judged([self.pairs.misses_at(point, payments)], [schedule])
            before, (point, payments) = point, self._market_of(trial)
            is_settled = all(
                (np.abs(step) < least).all() for step, least in zip(before.steps_to(point), _SETTLED, strict=True)
            )
            if is_settled or (turn > 1 and not is_sharp(trial.evidence)):
                break
        return trial

    def _market_of(self, trial: CarryTrial) -> tuple[TrialPoint, TrialDividends]:
        """No further from where it was priced than its slopes can be trusted."""
        before = trial.evidence.trial.point
        steps = zip(before, before.steps_to(trial.solution.point), _LONGEST_STEPS, strict=True)
        point = TrialPoint._make(np.clip(step, -most, most) + np.asarray(old) for old, step, most in steps)
        point = point._replace(rates=np.clip(point.rates, *RATE_LIMITS))
        return point, self.model.payments_of(trial.solution, point)

    def _judged(self, misses: Sequence[Misses], schedules: Sequence[DividendSchedule]) -> list[CarryTrial]:
        evidence = evidence_in(misses, self.pairs.places, is_american=self.model.is_american)
        return list(map(CarryTrial, evidence, map(self.model.refined, schedules, evidence)))

    def _priced(self, schedules: Sequence[DividendSchedule], near: CarryTrial, ranking: Ranking) -> list[CarryTrial]:
        markets = [self._market_of(near._replace(solution=each)) for each in ranking.solutions(schedules)]
        return self._judged(self.pairs.misses_near(near.evidence.trial, markets), schedules)

    def _dated(self, best: CarryTrial) -> tuple[CarryTrial, list[tuple[int, int]]]:
        """With the days that each dividend may fall on. The regular ones move together."""
        ranking, ex_dates, windows = Ranking(self.model, best.evidence), self.model.ex_dates, []
        schedule = best.solution.schedule
        if schedule.regular:
            options = ranking.within(sorted({schedule, *ex_dates.in_step_with(schedule)}), _WORTH_PRICING) or [schedule]
            first, schedule, last = self._scanned(options, best, ranking)
            sooner, later = first.regular[0] - schedule.regular[0], last.regular[0] - schedule.regular[0]
            windows += [(day + sooner, day + later) for day in schedule.regular]
        for place in range(len(schedule.special)):
            options = ranking.within(ex_dates.with_special_moved(schedule, place), np.inf) or [schedule]
            first, schedule, last = self._scanned(options, best, ranking)
            windows.append((first.special[place], last.special[place]))
        return best._replace(solution=ranking.solutions([schedule])[0]), windows

    def _scanned(
        self, options: list[DividendSchedule], near: CarryTrial, ranking: Ranking
    ) -> tuple[DividendSchedule, DividendSchedule, DividendSchedule]:
        """Of some schedules in order of date: the first that the quotes allow, the best, and the last."""
        places, ranked = np.arange(len(options)), ranking.costs(options)
        priced: dict[int, float] = {}
        allowed = places
        for count in (_MOST_DATES, _MOST_DATES - 2):
            if new := [place for place in evenly(allowed, count).tolist() if place not in priced]:
                trials = self._priced([options[place] for place in (*priced, *new)], near, ranking)
                priced = dict(zip((*priced, *new), (each.solution.cost for each in trials), strict=True))
            # What early exercise adds to the cost is smooth in the date.
            tried = sorted(priced)
            costs = ranked + np.interp(places, tried, [min(priced[each] - ranked[each], 1e6) for each in tried])
            allowed = np.flatnonzero(costs <= costs.min() + 3 * _ALLOWED)
        # The quotes may leave a range of days about as good. Its middle is then nearest to them all.
        likelihoods = np.exp(-0.5 * (costs - costs.min()))
        middle = np.searchsorted(np.cumsum(likelihoods), 0.5 * likelihoods.sum())
        allowed = np.flatnonzero(costs <= costs.min() + _ALLOWED)
        return options[allowed[0]], options[middle], options[allowed[-1]]


def is_sharp(evidence: Evidence) -> bool:
    """Or else the quotes are too wide, or contradict each other too much, to be worth a long search."""
    return bool(np.quantile(evidence.variances, 0.25) < _BLURRED**2)


def _is_near(trial: CarryTrial, other: CarryTrial) -> bool:
    """Whether the slopes of the other's misses hold at the spot and the rates that the trial has found."""
    spot, rates, _ = other.evidence.trial.point.steps_to(trial.solution.point)
    return bool(np.abs(spot) < _SETTLED[0] and np.abs(rates).max() < 2 * _SETTLED[1])
