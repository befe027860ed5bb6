"""Schedules of dividends, ranked by how well they explain the steps in the forwards. That needs no prices."""

from collections.abc import Sequence

import numpy as np

from gpupricer.arrays import Floats, evenly
from gpupricer.fitting.implying.carry_model import CarryModel, Solution
from gpupricer.fitting.implying.evidence import Evidence
from gpupricer.fitting.implying.ex_dates import RHYTHMS, DividendSchedule

_MOST_AMENDMENTS = 6
_WORTH_AMENDING = 100.0  # in cost above the best
_NEAR = 3
_PER_PATTERN = 2  # of the schedules whose dates lie between the same expiries


class Ranking:
    def __init__(self, model: CarryModel, evidence: Evidence) -> None:
        self.model, self.evidence, self.ex_dates = model, evidence, model.ex_dates
        self._known: dict[DividendSchedule, Solution] = {}

    def solutions(self, schedules: Sequence[DividendSchedule]) -> list[Solution]:
        if new := [each for each in schedules if each not in self._known]:
            self._known |= zip(new, self.model.ranked(new, self.evidence), strict=True)
        return [self._known[each] for each in schedules]

    def costs(self, schedules: Sequence[DividendSchedule]) -> Floats:
        return np.array([each.cost for each in self.solutions(schedules)])

    def best_of(self, schedules: Sequence[DividendSchedule]) -> DividendSchedule:
        return schedules[int(self.costs(schedules).argmin())]

    def within(self, schedules: Sequence[DividendSchedule], excess: float) -> list[DividendSchedule]:
        costs = self.costs(schedules)
        return [each for each, cost in zip(schedules, costs, strict=True) if cost < costs.min() + excess]

    def leaders(self, best_so_far: DividendSchedule) -> list[DividendSchedule]:
        """The best of each rhythm that comes near, and the best without one; the best first. Each has a dividend."""
        irregular = self.amended(DividendSchedule())
        leaders = [irregular] if irregular.special else []
        # A large special dividend would hide the rhythm of the others.
        known = self.solutions([irregular, best_so_far])
        specials = {(), *((day,) for each in known for day in self.model.outstanding_in(each))}
        for rhythm in RHYTHMS:
            steady = self._thinned(list(self.ex_dates.in_rhythm(rhythm)))
            options = [each._replace(special=special) for special in sorted(specials) for each in steady]
            leaders += [self.best_of(options)] if options else []
        leaders = [self.amended(each) for each in self.within(leaders, _WORTH_AMENDING)] if leaders else []
        return sorted({each: None for each in leaders if each.days}, key=lambda each: self._known[each].cost)

    def _thinned(self, schedules: list[DividendSchedule]) -> list[DividendSchedule]:
        alike: dict[tuple[int, ...], list[DividendSchedule]] = {}
        for each in schedules:
            alike.setdefault(self.ex_dates.gaps_of(each), []).append(each)
        return [
            group[place]
            for group in alike.values()
            for place in evenly(np.arange(len(group)), _PER_PATTERN + len(group) // 10)
        ]

    def amended(self, schedule: DividendSchedule) -> DividendSchedule:
        """With as many strays and special dividends as earn their place."""
        for _ in range(_MOST_AMENDMENTS):
            options = [*self.ex_dates.with_one_astray(schedule), *self.ex_dates.with_one_more(schedule)]
            if (better := self.best_of([schedule, *options, *schedule.with_one_fewer()])) == schedule:
                break
            schedule = better
        return schedule

    def near(self, schedule: DividendSchedule, excess: float) -> list[DividendSchedule]:
        """It, and a few with other dates that cost no more than this beyond the best of them."""
        moved = [self.ex_dates.with_special_moved(schedule, place) for place in range(len(schedule.special))]
        moved += [list(self.ex_dates.in_step_with(schedule))] if schedule.regular else []
        allowed = [self.within(each, excess) for each in moved]
        return [schedule, *(each[place] for each in allowed for place in evenly(np.arange(len(each)), _NEAR))]
