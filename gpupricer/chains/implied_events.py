"""Gives a chain's events the deviations that are left to its quotes."""

import numpy as np

from gpupricer.arrays import Floats
from gpupricer.batch.options import OptionKeywords
from gpupricer.chains.inputs.rows import ChainRows
from gpupricer.distinct import Distinct
from gpupricer.fitting.carry import fitted_carry
from gpupricer.fitting.implying.at_the_money import at_the_money_variances
from gpupricer.fitting.implying.events import event_variances
from gpupricer.fitting.quotes import QuotedChain, Unknowns
from gpupricer.groups import firsts_of, members_of
from gpupricer.market.dated_lists import TO_IMPLY, DatedList
from gpupricer.market.estimates import SizeEstimate, When

_MOST_SHARE = 0.95
_EVENT_PASSES = 2  # the second allows for what the events do to early exercise


def with_implied_events(
    rows: ChainRows, chain: QuotedChain, unknowns: Unknowns, options: OptionKeywords
) -> tuple[ChainRows, list[tuple[SizeEstimate, ...]]]:
    """With each snapshot's events that were to be implied and are still to come."""
    given, (snapshots, groups) = rows.lists_of("events"), chain.grouping
    firsts = firsts_of(groups)
    times = rows.schedules_of("events")[..., 0]
    found: list[tuple[SizeEstimate, ...]] = [()] * chain.grouping.snapshot_count
    for _ in range(_EVENT_PASSES):
        chain = chain._replace(terms=rows.terms.as_arrays()).but(volatility=None)
        carry = fitted_carry(chain, unknowns._replace(forward=True), options)
        variances, errors = at_the_money_variances(chain._replace(terms=carry.terms), carry.forwards, options)
        for snapshot, own in enumerate(members_of(chain.grouping.owners)):
            listed = given.at(row := firsts[own[0]])
            places = [place for place, (_, size) in enumerate(listed) if size == TO_IMPLY and times[row, place] > 0]
            if not places:
                continue
            own = own[np.isfinite(variances[own])]
            quoted = chain.terms.take(firsts[own])
            is_before = 1.0 * (times[firsts[own]][:, places] <= quoted.numbers("expiry")[:, None])
            so_far = is_before @ [each.size**2 for each in found[snapshot]] if found[snapshot] else 0.0
            whens = [listed[place][0] for place in places]
            found[snapshot] = _events(whens, quoted.clock_years, variances[own] + so_far, errors[own], is_before)
        sizes = given.beside(Distinct(snapshots, [{each.when: each.size for each in own} for own in found]))
        rows = rows.with_term("events", sizes.map(lambda pair: _with_sizes(*pair)))
    return rows, found


def _events(
    whens: list[When], times: Floats, variances: Floats, errors: Floats, is_before: Floats
) -> tuple[SizeEstimate, ...]:
    """An event that the quotes cannot tell from nothing gets no size, so that a guess moves no volatility."""
    found: Floats = np.zeros(len(whens))
    doubts: Floats = np.full(len(whens), np.inf)
    if len(times) > 1 and is_before.any():
        found, doubts = event_variances(times, variances, errors, is_before)
        # An event cannot have more variance than an expiry after it.
        counts = is_before.sum(axis=1)
        found = np.clip(found, 0.0, _MOST_SHARE * (variances[counts > 0] / counts[counts > 0]).min())
    deviations = np.sqrt(np.where(found > doubts, found, 0.0))
    spreads = np.sqrt(deviations**2 + doubts) - deviations
    return tuple(map(SizeEstimate, whens, [float(f"{each:.4g}") for each in deviations], spreads.tolist()))


def _with_sizes(listed: DatedList, sizes: dict[When, float]) -> DatedList:
    return tuple((when, sizes.get(when, 0.0) if size == TO_IMPLY else size) for when, size in listed)
