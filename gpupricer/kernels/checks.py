"""The first rule, if any, that a contract's terms break."""

import math
from functools import reduce
from operator import and_
from typing import NamedTuple

from gpupricer.kernels import outcomes
from gpupricer.kernels.contract import Contract
from gpupricer.kernels.outcomes import DONE, MISSING_LABEL
from gpupricer.kernels.rows import DETAIL, OTHER_DETAIL, OUTCOME
from gpupricer.lanes import Flags, Index, Real, Rows, any_lane, filled, greatest, is_nan, lookup, span, traced, where
from gpupricer.model.payoffs import HAS_UPPER_STRIKE
from gpupricer.model.terms import LABELS, NUMBERS, Exercise


class Verdict(NamedTuple):
    """An outcome with its details."""

    outcome: Real
    value: Real = math.nan
    other: Real = math.nan

    @property
    def is_open(self) -> Flags:
        return self.outcome == DONE

    def unless(self, broken: Flags, outcome: Real, value: Real = math.nan, other: Real = math.nan) -> "Verdict":
        """The first verdict that a contract gets is the one that stays."""
        return where(broken & self.is_open, Verdict(outcome, value, other), self)


@traced
def record(sheet: Rows, verdict: Verdict) -> None:
    sheet[OUTCOME] = verdict.outcome
    if any_lane(~verdict.is_open):
        sheet[DETAIL], sheet[OTHER_DETAIL] = verdict.value, verdict.other


@traced
def checked(contract: Contract) -> Verdict:
    verdict = Verdict(filled(contract.expiry, DONE))
    if any_lane(~_has_valid_terms(contract)):
        verdict = _term_at_fault(contract, verdict)
    is_suspect = filled(contract.expiry, 0.0)
    for index in span(0, contract.schedule.dividends):
        is_missing, is_invalid = _dividend_faults(contract, index)
        is_suspect = is_suspect + greatest(where(is_missing | is_invalid, 1.0, 0.0))
    for index in span(0, contract.schedule.dates):
        is_suspect = is_suspect + greatest(where(_is_invalid_date(contract, index), 1.0, 0.0))
    if any_lane(is_suspect > 0.0):
        verdict = _entry_at_fault(contract, verdict)
    if contract.schedule.dates < 0:
        verdict = verdict.unless(contract.exercise == Exercise.BERMUDAN, outcomes.MISSING_DATES)
    is_reversed = lookup(HAS_UPPER_STRIKE, contract.kind) & (contract.upper_strike <= contract.strike)
    return verdict.unless(is_reversed, outcomes.REVERSED_STRIKES, contract.upper_strike, contract.strike)


def _has_valid_terms(contract: Contract) -> Flags:
    is_known = (getattr(contract, name) >= 0.0 for name in LABELS)
    return reduce(and_, (*is_known, *(_is_inside(contract, name) for name in NUMBERS)))


def _is_inside(contract: Contract, name: str, scale: float = 1.0) -> Flags:
    value, term = getattr(contract, name), NUMBERS[name]
    is_inside = (value >= term.lowest * scale) & (value <= term.highest * scale)
    if name == "expiry":
        return is_inside | (contract.is_vanilla & contract.is_american & (value == math.inf))
    return is_inside


def _term_at_fault(contract: Contract, verdict: Verdict) -> Verdict:
    for name in LABELS:
        code = getattr(contract, name)
        verdict = verdict.unless(code == MISSING_LABEL, outcomes.MISSING[name])
        verdict = verdict.unless(code < 0.0, outcomes.UNKNOWN[name], code)
    for name in NUMBERS:
        value, is_outside = getattr(contract, name), ~_is_inside(contract, name)
        verdict = verdict.unless(is_nan(value), outcomes.MISSING[name])
        if name in outcomes.IN_PERCENT:
            in_percent = is_outside & _is_inside(contract, name, scale=100.0)
            verdict = verdict.unless(in_percent, outcomes.IN_PERCENT[name], value, value / 100)
        if name == "expiry":
            verdict = verdict.unless((value < 0.0) & (value > -math.inf), outcomes.EXPIRED, value)
        verdict = verdict.unless(is_outside, outcomes.OUTSIDE[name], value)
    return verdict


def _dividend_faults(contract: Contract, index: Index) -> tuple[Flags, Flags]:
    """Whether it is missing, and whether it is invalid. Padding has the amount 0, and may have any time."""
    time, amount = contract.schedule.dividend(index)
    is_missing = is_nan(amount) | (is_nan(time) & (amount != 0.0))
    return is_missing, (amount < 0.0) | (amount == math.inf) | ((abs(time) == math.inf) & (amount != 0.0))


def _is_invalid_date(contract: Contract, index: Index) -> Flags:
    date = contract.schedule.date(index)
    return (contract.exercise == Exercise.BERMUDAN) & ((date < 0.0) | (date == math.inf))


@traced
def _entry_at_fault(contract: Contract, verdict: Verdict) -> Verdict:
    for index in range(contract.schedule.dividends):
        is_missing, is_invalid = _dividend_faults(contract, index)
        fault = where(is_missing, outcomes.MISSING_DIVIDEND, outcomes.INVALID_DIVIDEND)
        verdict = verdict.unless(is_missing | is_invalid, fault, *contract.schedule.dividend(index))
    for index in range(contract.schedule.dates):
        verdict = verdict.unless(
            _is_invalid_date(contract, index), outcomes.INVALID_DATE, contract.schedule.date(index)
        )
    return verdict
