"""The first rule, if any, that a contract's terms break."""

import math
from functools import reduce
from operator import and_
from typing import NamedTuple

from gpupricer.kernels import outcomes
from gpupricer.kernels.outcomes import DONE, MISSING_LABEL
from gpupricer.kernels.rows import DETAIL, OTHER_DETAIL, OUTCOME, ROW_OF, Layout
from gpupricer.kernels.terms.contract import Contract
from gpupricer.kernels.terms.curves import TimedValues
from gpupricer.lanes import Flags, Index, Real, Rows, any_lane, filled, is_nan, lookup, span, summed, traced, where
from gpupricer.model.payoffs import HAS_UPPER_STRIKE
from gpupricer.model.terms import LABELS, NUMBERS, PAIRS, Exercise

_LABELS, _NUMBERS = ([name for name in terms if name in ROW_OF] for terms in (LABELS, NUMBERS))


class Verdict(NamedTuple):
    """A contract's outcome so far, with the two numbers that a fault's message names."""

    outcome: Real
    value: Real = math.nan
    other: Real = math.nan

    @property
    def is_open(self) -> Flags:
        """Whether nothing has been decided yet."""
        return self.outcome == DONE

    def unless(self, broken: Flags, outcome: Real, value: Real = math.nan, other: Real = math.nan) -> "Verdict":
        """Gives this outcome to the open lanes that are `broken`. The first verdict that a contract gets stays."""
        return where(broken & self.is_open, Verdict(outcome, value, other), self)

    def unless_known(self, label: str, code: Real) -> "Verdict":
        present = self.unless(code == MISSING_LABEL, outcomes.MISSING[label])
        return present.unless(code < 0.0, outcomes.UNKNOWN[label], code)


@traced
def record(sheet: Rows, verdict: Verdict) -> None:
    sheet[OUTCOME] = verdict.outcome
    if any_lane(~verdict.is_open):
        sheet[DETAIL], sheet[OTHER_DETAIL] = verdict.value, verdict.other


@traced
def checked(contract: Contract, layout: Layout) -> Verdict:
    """The verdict on the usual terms. A cheap test of all lanes comes first, for nearly every contract is valid."""
    verdict = Verdict(filled(contract.expiry, DONE))
    if (layout.is_checked == 0) & any_lane(~_has_valid_terms(contract)):
        verdict = _term_at_fault(contract, verdict)
    verdict = pairs_checked("dividends", contract.lists.dividends, verdict)
    is_suspect = filled(contract.expiry, 0.0)
    for index in span(0, layout.exercise_times):
        is_suspect = is_suspect + summed(where(_is_invalid_date(contract, index), 1.0, 0.0))
    if any_lane(is_suspect > 0.0):
        for index in range(layout.exercise_times):
            verdict = verdict.unless(
                _is_invalid_date(contract, index), outcomes.INVALID_DATE, contract.lists.dates[index]
            )
    if layout.lacks_exercise_times > 0:
        verdict = verdict.unless(contract.exercise == Exercise.BERMUDAN, outcomes.MISSING_DATES)
    is_reversed = lookup(HAS_UPPER_STRIKE, contract.kind) & (contract.upper_strike <= contract.strike)
    return verdict.unless(is_reversed, outcomes.REVERSED_STRIKES, contract.upper_strike, contract.strike)


@traced
def pairs_checked(name: str, pairs: TimedValues, verdict: Verdict) -> Verdict:
    is_suspect = filled(verdict.outcome, 0.0)
    for index in span(0, pairs.entries):
        time, number = pairs.at(index)
        is_usual = (abs(time) < math.inf) & (number >= 0.0) & (number <= PAIRS[name].highest)
        is_suspect = is_suspect + summed(where(is_usual, 0.0, 1.0))
    if any_lane(is_suspect > 0.0):
        for index in range(pairs.entries):
            is_missing, is_invalid = _faults_of_pair(name, *pairs.at(index))
            fault = where(is_missing, outcomes.MISSING_IN_PAIR[name], outcomes.INVALID_PAIR[name])
            verdict = verdict.unless(is_missing | is_invalid, fault, *pairs.at(index))
    return verdict


def _faults_of_pair(name: str, time: Real, number: Real) -> tuple[Flags, Flags]:
    """Whether an entry is missing, and whether it is invalid. Padding has the number 0, and any time."""
    is_missing = is_nan(number) | (is_nan(time) & (number != 0.0))
    return is_missing, (number < 0.0) | (number > PAIRS[name].highest) | ((abs(time) == math.inf) & (number != 0.0))


def _has_valid_terms(contract: Contract) -> Flags:
    is_known = (getattr(contract, name) >= 0.0 for name in _LABELS)
    return reduce(and_, (*is_known, *(_is_inside(contract, name) for name in _NUMBERS)))


def _is_inside(contract: Contract, name: str, scale: float = 1.0) -> Flags:
    value: Real = getattr(contract, name)
    term = NUMBERS[name]
    is_inside = (value >= term.lowest * scale) & (value <= term.highest * scale)
    if name == "expiry":
        return is_inside | (contract.is_vanilla & contract.is_american & (value == math.inf))
    return is_inside


def _term_at_fault(contract: Contract, verdict: Verdict) -> Verdict:
    for name in _LABELS:
        verdict = verdict.unless_known(name, getattr(contract, name))
    for name in _NUMBERS:
        value, is_outside = getattr(contract, name), ~_is_inside(contract, name)
        verdict = verdict.unless(is_nan(value), outcomes.MISSING[name])
        if name in outcomes.IN_PERCENT:
            in_percent = is_outside & _is_inside(contract, name, scale=100.0)
            verdict = verdict.unless(in_percent, outcomes.IN_PERCENT[name], value, value / 100)
        if name == "expiry":
            verdict = verdict.unless((value < 0.0) & (value > -math.inf), outcomes.EXPIRED, value)
        verdict = verdict.unless(is_outside, outcomes.OUTSIDE[name], value)
    return verdict


def _is_invalid_date(contract: Contract, index: Index) -> Flags:
    date = contract.lists.dates[index]
    return (contract.exercise == Exercise.BERMUDAN) & ((date < 0.0) | (date == math.inf))
