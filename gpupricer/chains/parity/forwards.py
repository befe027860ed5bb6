"""The forward at which near-the-money calls and puts imply the same volatility, under their own exercise style.

It is reached through the yield, which has no limit and which rows quoted at other spots can share; or through the spot.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpupricer.arrays import Array, Floats, Ints, Mask
from gpupricer.batch.at_expiry import forwards, values_at_expiry
from gpupricer.batch.unused import without_unused
from gpupricer.chains.inputs.rows import as_arrays, as_floats, on_rows
from gpupricer.chains.parity.pairs import LEAST_PAIRS, Pairs, Quoted
from gpupricer.chains.parity.spreads import Lowered, balanced
from gpupricer.groups import medians
from gpupricer.implied import implied_volatility

_MOST_PASSES, _AGREEMENT, _NEARLY = 12, 1e-5, 3e-3
_LONGEST_STEP = 0.2  # of the logarithm of the forward


def implied_yields(
    groups: Ints,
    terms: Mapping[str, Array],
    quotes: Floats,
    options: Mapping[str, Any],
    sides: tuple[Floats, Floats] | None = None,
) -> Floats:
    """For each group: NaN if it has too few pairs, or if no yield reconciles them. The terms have none.

    With the bids and asks, the spreads of all strikes have their say.
    """
    terms = as_arrays(terms)
    quoted = Quoted.of(groups, terms, quotes).near(as_floats(terms["spot"], len(groups)))
    pairs = Pairs.among(quoted, groups.max(initial=-1) + 1).around_forwards()
    expiries, quoted = pairs.medians(pairs.mean(pairs.quoted.expiries)), pairs.quoted
    if not len(quoted.rows):
        return expiries

    def with_yield(given: dict[str, Array], groups: Ints, leaks: Floats) -> dict[str, Array]:
        return given | {"forward": forwards(given, leaks / expiries[groups])}

    given = on_rows(terms, quoted.rows)
    with np.errstate(all="ignore"):  # a first guess, as if the options were European
        delivered = quoted.quotes * np.exp(values_at_expiry("rate", given) * quoted.expiries)
        shares = (delivered + quoted.strikes * (quoted.signs > 0)) / forwards(given, 0.0)
        leaks = -np.log(pairs.medians(pairs.call_less_put(shares)))
    return _solved(groups, pairs, terms, sides, with_yield, leaks, options) / expiries


def implied_spots(
    chains: Ints, groups: Ints, terms: Mapping[str, Array], sides: tuple[Floats, Floats], options: Mapping[str, Any]
) -> Floats:
    """For each of `chains`, from the first to expire of those of its groups that have enough pairs."""
    pairs = Pairs.among(Quoted.of(groups, terms, 0.5 * np.add(*sides)), groups.max(initial=-1) + 1).around_forwards()
    count, owners = chains.max(initial=-1) + 1, np.zeros(pairs.group_count, dtype=np.intp)
    owners[groups] = chains
    expiries, soonest = pairs.medians(pairs.mean(pairs.quoted.expiries)), np.full(count, np.inf)
    np.fmin.at(soonest, owners, expiries)
    pairs = pairs.take((expiries == soonest[owners])[pairs.groups])

    def with_spot(given: dict[str, Array], groups: Ints, falls: Floats) -> dict[str, Array]:
        return given | {"spot": np.exp(-falls)}

    # The first guess has the forward right. That is linear in the spot.
    quoted, rough = pairs.quoted, pairs.rough_forwards()[pairs.quoted.groups]
    given = on_rows(terms, quoted.rows) | {"spot": rough}
    with np.errstate(all="ignore"):
        yields = values_at_expiry("dividend_yield", given)
        once, twice = (forwards(given | {"spot": times * rough}, yields) for times in (1, 2))
        falls = -np.log(medians(quoted.groups, rough * (1 + (rough - once) / (twice - once)), pairs.group_count))
    return medians(owners, np.exp(-_solved(groups, pairs, terms, sides, with_spot, falls, options)), count)


def _solved(
    groups: Ints,
    pairs: Pairs,
    terms: Mapping[str, Array],
    sides: tuple[Floats, Floats] | None,
    lowered: Lowered,
    start: Floats,
    options: Mapping[str, Any],
) -> Floats:
    if sides is None:
        return _reconciled(pairs, terms, lowered, start, options, is_rough=False)
    has_spreads = pairs.medians(pairs.mean((sides[1] - sides[0])[pairs.quoted.rows])) > 0
    return balanced(
        groups, terms, sides, lowered, _reconciled(pairs, terms, lowered, start, options, has_spreads), options
    )


def _reconciled(
    pairs: Pairs,
    terms: Mapping[str, Array],
    lowered: Lowered,
    current: Floats,
    options: Mapping[str, Any],
    is_rough: Mask | bool,
) -> Floats:
    """Each group's unknown, by the secant method. A rough one is left when near, with a last step unchecked."""
    # At the money, a European call's and put's volatilities part at this rate.
    slopes = np.sqrt(2 * np.pi / pairs.medians(pairs.mean(pairs.quoted.expiries)))
    found, last, last_gaps = np.full((3, pairs.group_count), np.nan)
    for _ in range(_MOST_PASSES):
        if not len((pairs := pairs.take(np.isfinite(current)[pairs.groups])).groups):
            break
        given = lowered(
            without_unused(on_rows(terms, pairs.quoted.rows)), pairs.quoted.groups, current[pairs.quoted.groups]
        )
        volatilities = implied_volatility(price=pairs.quoted.quotes, **given, **options).volatility
        gaps = pairs.medians(pairs.call_less_put(volatilities), LEAST_PAIRS)
        with np.errstate(all="ignore"):
            secants = (gaps - last_gaps) / (current - last)
        slopes = np.where((secants >= slopes / 10) & (secants <= slopes * 10), secants, slopes)
        found = np.where(np.abs(gaps) <= _AGREEMENT, current, found)
        last, last_gaps = current, gaps
        current = current - np.clip(gaps / slopes, -_LONGEST_STEP, _LONGEST_STEP)
        found = np.where(is_rough & (np.abs(gaps) <= _NEARLY), current, found)
        current = np.where(np.isnan(found), current, np.nan)
    return np.asarray(np.where(np.isnan(found) & (np.abs(last_gaps) <= 100 * _AGREEMENT), last, found))
