"""The first half of a fit: the spot and the forwards, from calls and puts together."""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Mask
from gpupricer.batch.options import OptionKeywords
from gpupricer.fitting.findings import Finding, ForwardsAssumed, SpotInDoubt, SpotMoved
from gpupricer.fitting.forwards import fitted_yields
from gpupricer.fitting.parity import ParityPairs
from gpupricer.fitting.quotes import QuotedChain, SpotRule, Unknowns
from gpupricer.fitting.spots import GIVEN_YIELD, UNKNOWN_YIELD, spots_by_deep_options, spots_by_parity, starting_spots
from gpupricer.groups import medians
from gpupricer.market.terms import Terms
from gpupricer.model.terms import Exercise

# Standard errors between the quotes' spot and the one that was given. The errors are cautious, so few are needed where
# they are small. A large one comes from a yield that is not known, and that may be far from the usual.
_ERRORS, _CONTRADICTIONS = (5e-4, 2e-3), (1.2, 3.0)
_OF_SINGLE_PRICES = 3.0  # times the error: they may all be from another time of day than the spot
_LEAST_UNDER = 3  # asks under their payoffs that also contradict a spot, if the quotes' leaves so many times fewer


class FittedCarry(NamedTuple):
    terms: Terms  # to price with
    yields: Floats  # of each row, also where the terms have a curve or a forward in their place
    forwards: Floats
    is_assumed: Mask  # its forward
    findings: list[Finding]


def fitted_carry(chain: QuotedChain, unknowns: Unknowns, options: OptionKeywords) -> FittedCarry:
    pairs, findings = ParityPairs.of(chain), list[Finding]()
    if unknowns.spot == SpotRule.IMPLIED:
        chain = chain.but(spot=implied_spots(chain, pairs, unknowns.forward, options))
    elif chain.terms.forward is None:  # beside a given forward, the spot hardly matters
        chain, findings = with_spots_checked(chain, pairs, unknowns, options)
    if not unknowns.forward:
        return FittedCarry(chain.terms, *chain.terms.yields_and_forwards(), np.zeros(chain.terms.count, bool), findings)

    yields, is_assumed = fitted_yields(chain._replace(terms=without_forward(chain.terms)), pairs, options)
    yields, forwards = at_implied_yields(chain.terms, yields)
    is_assumed &= chain.terms.forward is None
    for snapshot in np.unique(chain.grouping.snapshots[is_assumed]).tolist():
        expiries = int(np.count_nonzero(chain.grouping.owners == snapshot))
        findings.append(ForwardsAssumed(snapshot, chain.names[snapshot], expiries))
    return FittedCarry(chain.terms.but(dividend_yield=None, forward=forwards), yields, forwards, is_assumed, findings)


def without_forward(terms: Terms) -> Terms:
    """Those that an implied forward goes with."""
    spot = terms.forward if terms.spot is None else terms.spot
    return terms.but(spot=spot, volatility=None, dividend_yield=None, forward=None)


def at_implied_yields(terms: Terms, yields: Floats) -> tuple[Floats, Floats]:
    """The yields and the forwards. Their own forward is kept where it is the underlying, or no yield is implied."""
    bare = without_forward(terms)
    forwards = bare.forwards_at(yields)
    if terms.forward is None:
        return yields, forwards
    own = terms.numbers("forward")
    is_kept = np.isnan(forwards) | (own == bare.numbers("spot"))
    own_yields, _ = bare.but(forward=own).yields_and_forwards()
    return np.where(is_kept, own_yields, yields), np.where(is_kept, own, forwards)


def implied_spots(chain: QuotedChain, pairs: ParityPairs, implies_forward: bool, options: OptionKeywords) -> Floats:
    """For each row; NaN where its snapshot has too few pairs."""
    snapshots = chain.grouping.snapshots
    start = starting_spots(chain, pairs)[snapshots]
    found = spots_by_parity(chain.but(spot=start), pairs, UNKNOWN_YIELD if implies_forward else GIVEN_YIELD, options)
    return np.asarray(start * np.exp(found.log_factors)[snapshots])


def with_spots_checked(
    chain: QuotedChain, pairs: ParityPairs, unknowns: Unknowns, options: OptionKeywords
) -> tuple[QuotedChain, list[Finding]]:
    snapshots, count, spots = chain.grouping.snapshots, chain.grouping.snapshot_count, chain.terms.numbers("spot")
    log_factors, errors = spots_by_parity(chain, pairs, UNKNOWN_YIELD if unknowns.forward else GIVEN_YIELD, options)
    if len(unpaired := np.flatnonzero(np.isnan(errors))):
        deep = spots_by_deep_options(chain, unpaired, options)
        log_factors[unpaired], errors[unpaired] = deep.log_factors[unpaired], deep.errors[unpaired]
    errors *= np.where(np.bincount(snapshots, chain.sides.is_single, count) > 0, _OF_SINGLE_PRICES, 1.0)
    is_contradicted = np.abs(log_factors) > np.interp(errors, _ERRORS, _CONTRADICTIONS) * errors
    before, after = (_asks_under_payoffs(chain, each) for each in (spots, spots * np.exp(log_factors)[snapshots]))
    is_contradicted |= np.isfinite(log_factors) & (before >= _LEAST_UNDER) & (_LEAST_UNDER * after <= before)
    is_contradicted &= np.bincount(snapshots, ~chain.follows_spot, count) == 0
    given, kind = medians(snapshots, spots, count), SpotInDoubt if unknowns.spot == SpotRule.HOLDS else SpotMoved
    findings: list[Finding] = [
        kind(each, chain.names[each], float(given[each]), float(given[each] * np.exp(log_factors[each])))
        for each in np.flatnonzero(is_contradicted).tolist()
    ]
    if findings and kind is SpotMoved:
        chain = chain.but(spot=spots * np.exp(np.where(is_contradicted, log_factors, 0.0))[snapshots])
    return chain, findings


def _asks_under_payoffs(chain: QuotedChain, spots: Floats) -> Floats:
    """For each snapshot, how many Americans could be bought and exercised at a profit at these spots."""
    terms, sides = chain.terms, chain.sides
    is_under = (sides.ask < terms.signs * (spots - terms.numbers("strike"))) & (terms.numbers("expiry") > 0)
    is_under &= (terms.styles == Exercise.AMERICAN) & ~(terms.numbers("exercise_from") > 0) & ~sides.is_single
    return np.bincount(chain.grouping.snapshots, is_under, chain.grouping.snapshot_count).astype(np.float64)
