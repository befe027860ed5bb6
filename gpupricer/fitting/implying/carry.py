"""The rate and the cash dividends that each snapshot's calls and puts imply, with how well they fix them."""

import datetime as dt
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints, Mask, evenly
from gpupricer.batch.options import OptionKeywords
from gpupricer.fitting.blas import single_threaded_blas
from gpupricer.fitting.carry import without_forward
from gpupricer.fitting.implying.carry_model import CarryModel
from gpupricer.fitting.implying.ex_dates import SLACK, ExDates
from gpupricer.fitting.implying.misses import PairsOfSnapshot, TrialPoint
from gpupricer.fitting.implying.search import RATE_LIMITS, CarrySearch, SearchResult, is_sharp
from gpupricer.fitting.parity import ParityPairs
from gpupricer.fitting.quotes import QuotedChain, SpotRule
from gpupricer.fitting.spots import UNKNOWN_YIELD, spots_by_parity, starting_spots
from gpupricer.groups import medians, members_of
from gpupricer.market.calendars import Calendar
from gpupricer.market.estimates import LOOSEST_RATE, Estimates, RateEstimate, SizeEstimate

_FIRST_RATE = 0.03
_MOST_EXPIRIES = 48
_TOLERANCE = 1e-4  # of the prices. A tighter one moves no figure by more than a fraction of its standard error.
_SPOT_DOUBT = 3e-4  # how far a spot that is not stale is from that of the quotes, as a share
_HORIZON = 1.0  # in years: where the rate and the yield are reported
_LEAST_RATE_ERROR, _LEAST_SHARE = 0.001, 0.03  # for all that the model leaves out
_PER_CORRELATION = 1.5  # how the errors grow where the misses show a pattern, for that is shared by the expiries
_SEPARATES = 4.0  # a fall of so many of a forward's errors is known to be before it or after it
_NEXT_SOONEST = 0.7  # of the time between the given dividends, after the last of them
_NOTABLE_YIELD, _RULED_OUT = 0.005, 4.0  # the second is a cost
_SLIGHT = 0.1  # of the largest dividend: a smaller one that may as well be 0 is left out
_MONTH = 1 / 12


class Question(NamedTuple):
    """What is asked of one snapshot, and when it was quoted."""

    seeks_dividends: bool
    as_of: dt.datetime | None
    calendar: Calendar


class ImpliedCarry(NamedTuple):
    estimates: Estimates
    knots: Floats  # in years
    rates: Floats  # the zero rate at each; 0 if the quotes say nothing
    expiries: int  # that have pairs


def implied_carries(
    chain: QuotedChain, questions: list[Question], seeks_rate: bool, spot_rule: SpotRule, options: OptionKeywords
) -> list[ImpliedCarry | None]:
    """For each snapshot; None where nothing is left to find. The spot is always fitted too, whatever is then priced."""
    given, (snapshots, groups), count = chain.terms, chain.grouping, len(questions)
    earliest, last_expiry = _earliest_dividends(chain), np.zeros(count)
    np.fmax.at(last_expiry, snapshots, np.where(chain.sides.ask > 0, given.numbers("expiry"), 0.0))
    is_free = np.bincount(snapshots, ~chain.follows_spot | (given.forward is not None), count) > 0
    seeks_dividends = np.array([each.seeks_dividends for each in questions], dtype=bool)
    seeks_dividends &= (earliest < last_expiry) & ~is_free
    if not (is_asked := seeks_dividends | seeks_rate).any():
        return [None] * count

    chain, pairs = _at_first_guess(chain, is_asked, seeks_rate, spot_rule)
    options = {**options, "tolerance": _TOLERANCE}
    carried = pairs.take(~is_free[snapshots[pairs.cheap_rows]])
    log_spots = np.nan_to_num(spots_by_parity(chain, carried, UNKNOWN_YIELD, options).log_factors)
    times = medians(groups, given.numbers("expiry"), chain.grouping.group_count)
    yields = None if given.dividend_yield is None else np.nan_to_num(given.numbers("dividend_yield"))

    def implied_carry(snapshot: int, pairs: ParityPairs) -> ImpliedCarry:
        pairs, places, expiries = _by_expiry(pairs, times, chain.terms.numbers("strike"))
        rows, firsts = np.append(pairs.cheap_rows, pairs.dear_rows), np.unique(places, return_index=True)[1]
        terms, are_futures = chain.terms.take(rows), bool(given.is_on_future[rows].all())
        model = CarryModel(
            expiries=expiries,
            ex_dates=ExDates.of(questions[snapshot].as_of, questions[snapshot].calendar, expiries, earliest[snapshot]),
            spot=float(np.median(terms.numbers("spot"))),
            spot_doubt=1.0 if spot_rule == SpotRule.IMPLIED else _SPOT_DOUBT,
            given_yields=None if yields is None else yields[rows[firsts]],
            is_rate_given=not seeks_rate,
            has_usual_rate=not are_futures,
            is_american=not terms.is_european.all(),
            has_steady_carry=not is_free[snapshot],
        )
        log_forwards = np.log(pairs.rough_forwards[firsts] / terms.numbers("spot")[firsts])
        start = TrialPoint(float(log_spots[snapshot]), np.full(len(model.knots), _FIRST_RATE), log_forwards)
        own = PairsOfSnapshot(pairs, terms, places, model.knots if seeks_rate else None, are_futures, options)
        outcome = CarrySearch(own, model).run(start, seeks_dividends=seeks_dividends[snapshot])
        return _carry_of(outcome, model, seeks_dividends[snapshot])

    found = [_unknown(seeks_rate, seeks) if seeks or seeks_rate else None for seeks in seeks_dividends.tolist()]
    with single_threaded_blas():
        for members in members_of(snapshots[pairs.cheap_rows]):
            snapshot = int(snapshots[pairs.cheap_rows[members[0]]])
            found[snapshot] = implied_carry(snapshot, pairs.take(members))
    return found


def _at_first_guess(
    chain: QuotedChain, is_asked: Mask, seeks_rate: bool, spot_rule: SpotRule
) -> tuple[QuotedChain, ParityPairs]:
    """With a spot and a rate, and no yield or forward; and the pairs of the snapshots that are asked about."""
    bare, snapshots = without_forward(chain.terms), chain.grouping.snapshots
    chain = chain._replace(terms=bare.but(rate=_FIRST_RATE) if seeks_rate else bare)
    pairs = ParityPairs.of(chain)
    pairs = pairs.take(is_asked[snapshots[pairs.cheap_rows]] & (pairs.rough_forwards > 0))
    if spot_rule == SpotRule.IMPLIED:
        chain = chain.but(spot=starting_spots(chain, pairs)[snapshots])
    is_sound = np.isfinite(chain.terms.forwards_at(0.0)) & (chain.terms.numbers("spot") > 0)
    return chain, pairs.take(is_sound[pairs.cheap_rows] & is_sound[pairs.dear_rows])


def _unknown(seeks_rate: bool, seeks_dividends: bool) -> ImpliedCarry:
    """With a rate of 0, no American quote is under its floor, so those of one kind can be met whatever the truth."""
    nothing = RateEstimate(0.0, np.inf, _HORIZON)
    estimates = Estimates(nothing if seeks_rate else None, may_hide_dividends=seeks_dividends)
    return ImpliedCarry(estimates, np.ones(1), np.zeros(1), 0)


def _earliest_dividends(chain: QuotedChain) -> Floats:
    """For each snapshot, the time from which the given dividends may be continued."""
    earliest = np.zeros(chain.grouping.snapshot_count)
    for snapshot, rows in enumerate(members_of(chain.grouping.snapshots) if chain.terms.dividends is not None else ()):
        longest = rows[[np.nan_to_num(chain.terms.numbers("expiry")[rows]).argmax()]]
        times, amounts = np.reshape(chain.terms.take(longest).dividends, (-1, 2)).T
        if len(times := np.unique(times[(times > 0) & (amounts > 0)])):
            period = np.median(np.diff(times)) if len(times) > 1 else _MONTH
            earliest[snapshot] = times[-1] + _NEXT_SOONEST * min(period, 3 * _MONTH)
    return earliest


def _by_expiry(pairs: ParityPairs, times: Floats, strikes: Floats) -> tuple[ParityPairs, Ints, Floats]:
    """In order, with the place of each one's expiry, and those. Of very many, the first and some others are kept."""
    expiries = np.unique(times[pairs.groups])
    first, later = np.split(expiries, [_MOST_EXPIRIES // 2])
    expiries = np.append(first, later[evenly(np.arange(len(later)), _MOST_EXPIRIES // 2)])
    pairs = pairs.take(np.isin(times[pairs.groups], expiries))
    pairs = pairs.take(np.lexsort((strikes[pairs.cheap_rows], times[pairs.groups])))
    return pairs, expiries.searchsorted(times[pairs.groups]), expiries


def _carry_of(outcome: SearchResult, model: CarryModel, seeks_dividends: bool) -> ImpliedCarry:
    unknowns, covariance = outcome.best.solution.unknowns, np.linalg.inv(outcome.best.solution.normal())
    covariance *= (1 + _PER_CORRELATION * outcome.best.evidence.correlation) ** 2
    horizon = min(_HORIZON, float(model.expiries[-1]))
    (shares,) = model.between_knots(np.array([horizon]))

    def at_horizon(curve: slice) -> RateEstimate:
        # Another schedule of dividends may be almost as likely, and need other rates.
        solutions = [outcome.best.solution, *outcome.rivals]
        likelihoods = np.exp(-0.5 * np.maximum([each.cost - solutions[0].cost for each in solutions], 0.0))
        spread = np.average(
            [(shares @ (each.unknowns[curve] - unknowns[curve])) ** 2 for each in solutions], weights=likelihoods
        )
        error = np.sqrt(shares @ covariance[curve, curve] @ shares + spread + _LEAST_RATE_ERROR**2)
        return RateEstimate(float(shares @ unknowns[curve]), float(error), horizon)

    further = at_horizon(model.yields) if model.has_steady_carry else None
    if further and model.given_yields is not None:
        further = further._replace(value=further.value + float(np.interp(horizon, model.expiries, model.given_yields)))
    rate, rates = at_horizon(model.rates), np.clip(unknowns[model.rates], *RATE_LIMITS)
    if (rates != unknowns[model.rates]).any():
        rate = rate._replace(
            value=float(shares @ rates),
            error=max(rate.error, float(np.abs(rates - unknowns[model.rates]).max()) + LOOSEST_RATE),
        )
    estimates = Estimates(
        rate=None if model.is_rate_given else rate,
        dividend_yield=further,
        dividends=_dividends_of(outcome, model, covariance) if seeks_dividends else None,
    )
    if estimates.dividends == () and model.given_yields is None and further:
        estimates = estimates._replace(may_hide_dividends=len(model.expiries) == 1 or _may_hide(further, outcome))
    return ImpliedCarry(estimates, model.knots, rates, len(model.expiries))


def _may_hide(further: RateEstimate, outcome: SearchResult) -> bool:
    """Whether the forwards are blurred, or dividends would explain a notable yield as well but for their own cost."""
    if not is_sharp(outcome.best.evidence):
        return True
    allowed = outcome.best.solution.cost + _RULED_OUT
    return further.value > _NOTABLE_YIELD and any(each.cost - each.schedule.cost < allowed for each in outcome.rivals)


def _dividends_of(outcome: SearchResult, model: CarryModel, covariance: Floats) -> tuple[SizeEstimate, ...]:
    schedule, solution, ex_dates = outcome.best.solution.schedule, outcome.best.solution, model.ex_dates
    falls, errors = solution.unknowns[model.falls], np.sqrt(np.diag(covariance)[model.falls])
    found = []
    for place in np.argsort(schedule.days).tolist():
        day, amount, (first, last) = schedule.days[place], outcome.payments.amounts[place], outcome.windows[place]
        if falls[place] < errors[place] and falls[place] < _SLIGHT * falls.max():
            continue
        slack = SLACK if place < len(schedule.regular) and len(schedule.regular) > 1 else 0
        days = np.unique(ex_dates.sessions[max(first - slack, ex_dates.first) : last + slack + 1])
        separating = np.cumsum(np.append(0, falls[place] > _SEPARATES * solution.forward_errors))
        days = days[separating[ex_dates.gaps[days]] == separating[ex_dates.gaps[day]]]
        error = amount * np.hypot(errors[place] / falls[place], _LEAST_SHARE)
        window = day - int(days.min(initial=day)), int(days.max(initial=day)) - day
        found.append(SizeEstimate(ex_dates.whens[day], float(f"{amount:.4g}"), float(error), *window))
    return tuple(found)
