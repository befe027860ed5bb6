"""The spot that a snapshot's quotes imply, and how well they fix it.

Calls and puts fix each expiry's forward. They tell the spot in two ways: the first forwards lead back to it along a
steady yield, and an American that is best exercised is worth its payoff. So the spot, a common yield and the payouts of
the first few expiries are fitted together, by Gauss and Newton's method on the misses of parity.py. Every cost is
Cauchy's, so that a stale pair or a dividend that was not given is passed over.

Where there are no pairs, as with calls alone, options deep in the money are worth about the spot less the strike.
"""

from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Floats, Ints, Mask
from gpupricer.batch.options import OptionKeywords
from gpupricer.fitting.pairs import Quoted
from gpupricer.fitting.parity import TRIAL, ParityPairs
from gpupricer.fitting.quotes import QuotedChain
from gpupricer.groups import medians, ranks, weighted_medians
from gpupricer.market.valuation import implied, priced

_EXPIRIES = 4  # that are asked, of each snapshot
_MOST_PASSES, _REWEIGHTINGS, _SETTLED, _LONGEST_STEP = 4, 12, 3e-4, 0.05
_OF_DIVIDEND = 0.2  # of the usual cost, for a payout above the steady yield: a dividend may not have been given
_ABSURD = 5.0  # a spot that would need so large a yield is not tried, for the pricer is slow on such terms
_NEARBY = 5e-4  # from so near a start, a second search would end where the first does
_CLEARLY_BETTER = 0.5  # in cost. Where both searches end alike, the one that owes nothing to the given spot is kept.
_NOISE = 5e-5  # of the logarithm of a forward, as the quotes of one moment give it
_DEEP, _LEAST_DEEP = 3.0, 3  # in total volatilities; and how many quotes must be that deep


class CarryDoubt(NamedTuple):
    """How far the true yield may be from the one in the terms."""

    common: float
    between_expiries: float


UNKNOWN_YIELD, GIVEN_YIELD = CarryDoubt(0.1, 0.01), CarryDoubt(0.002, 0.002)


class SpotEstimates(NamedTuple):
    """For each snapshot, the logarithm of the quotes' spot over that of the terms. NaN where they do not tell."""

    log_factors: Floats
    errors: Floats


def starting_spots(chain: QuotedChain, pairs: ParityPairs) -> Floats:
    """For each snapshot that has no spot at all: its first rough forward."""
    owners, expiry = chain.grouping.owners[pairs.groups], chain.terms.numbers("expiry")[pairs.cheap_rows]
    is_first = ranks(owners, expiry) == 0
    return medians(owners[is_first], pairs.rough_forwards[is_first], chain.grouping.snapshot_count)


def spots_by_parity(
    chain: QuotedChain, pairs: ParityPairs, doubt: CarryDoubt, options: OptionKeywords
) -> SpotEstimates:
    """The better of two searches: from the spot that the first forwards lead back to, and from that of the terms."""
    count, owners = chain.grouping.snapshot_count, chain.grouping.owners
    times = pairs.per_group(chain.terms.numbers("expiry")[pairs.cheap_rows], len(owners))
    places = ranks(owners, np.nan_to_num(times, nan=np.inf))
    pairs = pairs.take(places[pairs.groups] < _EXPIRIES)
    if not len(pairs.groups):
        return SpotEstimates(*np.full((2, count), np.nan))
    snapshots, expiry = owners[pairs.groups], times[pairs.groups]
    basis = pairs.rough_payouts(chain.terms, np.zeros(len(snapshots)))
    blur = np.hypot(pairs.room / pairs.rough_forwards, doubt.common * expiry)
    led_back = weighted_medians(snapshots, np.where(pairs.is_central, -basis, np.nan), blur**-2, count)

    is_absurd = np.bincount(snapshots, np.abs(basis) > _ABSURD * expiry, count) > 0
    is_worth_trying = (np.abs(led_back) > _NEARBY) & ~is_absurd
    chosen = np.append(np.arange(len(snapshots)), np.flatnonzero(is_worth_trying[snapshots]))
    searches = snapshots[chosen] + count * (np.arange(len(chosen)) >= len(snapshots))
    search = _SpotSearch(pairs.take(chosen), searches, places[pairs.groups][chosen], expiry[chosen], 2 * count, doubt)
    log_factors, errors, costs = search.run(chain, np.append(led_back, np.zeros(count)), options)
    best = np.arange(count) + count * (costs[count:] < costs[:count] - _CLEARLY_BETTER)
    return SpotEstimates(log_factors[best], errors[best])


class _SpotSearch(NamedTuple):
    """Several at once. The unknowns of each are the log factor, the common yield, and each expiry's payout."""

    pairs: ParityPairs
    searches: Ints  # of each pair
    places: Ints  # of its expiry in its snapshot
    expiry: Floats
    size: int
    doubt: CarryDoubt

    def run(self, chain: QuotedChain, start: Floats, options: OptionKeywords) -> tuple[Floats, Floats, Floats]:
        """Each search's log factor, its standard error, and the cost that is left."""
        unknowns = np.zeros((self.size, 2 + _EXPIRIES))
        unknowns[:, 0] = np.nan_to_num(start)
        payouts = self.pairs.rough_payouts(chain.terms, unknowns[self.searches, 0])
        unknowns[self.searches, 2 + self.places] = np.nan_to_num(payouts, posinf=0.0, neginf=0.0)
        errors, costs = np.full((2, self.size), np.nan)
        is_open = np.full(self.size, True)
        for _ in range(_MOST_PASSES):
            rows = np.flatnonzero(is_open[self.searches])
            left = _SpotSearch(
                self.pairs.take(rows), self.searches[rows], self.places[rows], self.expiry[rows], *self[4:]
            )
            steps, found_errors, found_costs = left._step(chain, unknowns, options)
            shortening = _LONGEST_STEP / np.maximum(np.abs(steps[:, :1]), _LONGEST_STEP)
            unknowns[is_open] += (shortening * steps)[is_open]
            errors[is_open], costs[is_open] = found_errors[is_open], found_costs[is_open]
            is_open &= np.abs(steps[:, 0]) > _SETTLED
            if not is_open.any():
                break
        return np.where(np.isnan(errors), np.nan, unknowns[:, 0]), errors, np.nan_to_num(costs, nan=np.inf)

    def _step(self, chain: QuotedChain, unknowns: Floats, options: OptionKeywords) -> tuple[Floats, Floats, Floats]:
        log_factors, payouts = unknowns[self.searches, 0], unknowns[self.searches, 2 + self.places]
        tried = np.tile([log_factors, payouts], 3) + TRIAL * np.repeat([[0, 1, 0], [0, 0, 1]], len(payouts), axis=1)
        misses, *later = self.pairs.repeated(3).misses(chain.terms, tried[0], tried[1], options)[0].reshape(3, -1)
        slopes = np.zeros((len(misses), 2 + _EXPIRIES))
        slopes[:, 0], slopes[np.arange(len(misses)), 2 + self.places] = (later - misses) / TRIAL
        is_known = np.isfinite(slopes).all(axis=1)
        priors, prior_searches, is_later = self._priors()
        may_be_dividend = np.append(np.zeros(is_known.sum(), dtype=bool), is_later)
        design, owners = (
            np.vstack([slopes[is_known], priors]),
            np.concatenate([self.searches[is_known], prior_searches]),
        )
        residuals = np.concatenate([misses[is_known], np.vecdot(priors, unknowns[prior_searches])])

        steps, now, entries = np.zeros(unknowns.shape), residuals, design.shape[1] * (design.shape[1] + 1)
        cells = np.add.outer(owners * entries, np.arange(entries)).ravel()  # where each row's products are summed
        for turn in range(_REWEIGHTINGS):
            # The first turns take absolute values, whose cost has one minimum.
            weights = 1 / np.hypot(1, now) if turn < _REWEIGHTINGS // 2 else 1 / (1 + now**2)
            weighted = (weights * np.where(may_be_dividend & (now > 0), _OF_DIVIDEND, 1.0))[:, None] * design
            products = weighted[:, :, None] * np.column_stack([design, residuals])[:, None]
            sums = np.bincount(cells, products.ravel(), self.size * entries).reshape(*unknowns.shape, -1)
            normal, gradient = sums[..., :-1], sums[..., -1]
            covariance = np.linalg.inv(normal + np.eye(unknowns.shape[1]))
            steps = -np.vecdot(covariance, gradient[:, None])
            now = residuals + np.vecdot(design, steps[owners])
        has_evidence = np.bincount(self.searches[is_known & self.pairs.is_central], minlength=self.size) > 0
        costs = np.bincount(
            owners, np.log1p(now**2) * np.where(may_be_dividend & (now > 0), _OF_DIVIDEND, 1.0), self.size
        )
        # Where most pairs are missed, the few that happen to agree must not pass for knowledge.
        scatter = medians(self.searches[is_known], np.abs(now[: is_known.sum()]), self.size)
        errors = np.hypot(np.sqrt(np.abs(covariance[:, 0, 0])) * np.maximum(scatter, 1.0), _NOISE)
        return steps, np.where(has_evidence, errors, np.nan), np.where(has_evidence, costs, np.nan)

    def _priors(self) -> tuple[Floats, Ints, Mask]:
        """Rows whose products with the unknowns should be about 0 ± 1, with the search of each; and whether
        it is of an expiry after the first."""
        firsts = np.unique(self.searches * _EXPIRIES + self.places, return_index=True)[1]
        expiry, searches = self.expiry[firsts], np.unique(self.searches)
        steady, small = np.zeros((len(firsts), 2 + _EXPIRIES)), np.zeros((len(searches), 2 + _EXPIRIES))
        steady[:, 1], steady[np.arange(len(firsts)), 2 + self.places[firsts]] = -expiry, 1.0
        steady /= (_NOISE + self.doubt.between_expiries * expiry)[:, None]
        small[:, 1] = 1 / self.doubt.common
        is_later = np.append(self.places[firsts] > 0, np.zeros(len(searches), dtype=bool))
        return np.vstack([steady, small]), np.append(self.searches[firsts], searches), is_later


def spots_by_deep_options(chain: QuotedChain, snapshots: Ints, options: OptionKeywords) -> SpotEstimates:
    """For these snapshots, from whichever of their first expiries tells most. The terms give its forward."""
    (owner_of_row, groups), terms, count = chain.grouping, chain.terms, chain.grouping.group_count
    estimates, owners = SpotEstimates(*np.full((2, chain.grouping.snapshot_count), np.nan)), chain.grouping.owners
    quoted = Quoted.of(groups, terms, np.where(np.isin(owner_of_row, snapshots), chain.sides.middle, np.nan))
    times = medians(quoted.groups, quoted.expiries, count)
    quoted = quoted.take(ranks(owners, np.nan_to_num(times, nan=np.inf))[quoted.groups] < _EXPIRIES)
    if not len(quoted.rows):
        return estimates
    is_dearest = ranks(quoted.groups, -quoted.quotes) < 2 * _LEAST_DEEP - 1
    rough = medians(quoted.groups[is_dearest], (quoted.strikes + quoted.signs * quoted.quotes)[is_dearest], count)
    given = terms.take(quoted.rows).but(spot=rough[quoted.groups])
    with np.errstate(invalid="ignore"):
        depth = quoted.signs * np.log(rough[quoted.groups] / quoted.strikes)
    central = np.flatnonzero(ranks(quoted.groups, np.abs(depth)) < _LEAST_DEEP)
    volatilities = implied(given.take(central), quoted.quotes[central], options).volatility
    volatility = medians(quoted.groups[central], volatilities, count)
    total = volatility * np.sqrt(medians(quoted.groups, given.clock_years, count))

    deep = np.flatnonzero(depth > _DEEP * total[quoted.groups])
    if not len(deep):
        return estimates
    given, quoted = given.take(deep), quoted.take(deep)
    found = priced(given.but(volatility=volatility[quoted.groups]), {**options, "greeks": True})
    with np.errstate(all="ignore"):
        spots = given.spot + (quoted.quotes - found.price) / found.delta
        each = np.log(spots / terms.numbers("spot")[quoted.rows])
    log_factors = medians(quoted.groups, each, count, _LEAST_DEEP)
    spreads = (chain.sides.ask - chain.sides.bid)[quoted.rows] / given.spot
    scatter = medians(quoted.groups, np.abs(each - log_factors[quoted.groups]) + 0.1 * spreads, count)
    # A fat tail leaves a deep option some time value, and the yield is a guess.
    errors = scatter + 0.01 * total + UNKNOWN_YIELD.between_expiries * times + _NOISE
    best = np.flatnonzero(np.isfinite(errors) & (ranks(owners, np.nan_to_num(errors, nan=np.inf)) == 0))
    estimates.log_factors[owners[best]], estimates.errors[owners[best]] = log_factors[best], errors[best]
    return estimates
