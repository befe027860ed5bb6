"""Which contracts the lattice takes, and what each job of the default method asks of it."""

from gpupricer.kernels.formulas.exercise import as_puts, gains_by_waiting
from gpupricer.kernels.lattice.march import MOST_WORK, STEPS_PER_DATE
from gpupricer.kernels.lattice.mesh import LEAST_NODES
from gpupricer.kernels.lattice.outline import Outline
from gpupricer.kernels.lattice.stages import Accuracy, edge_error, planned
from gpupricer.kernels.outcomes import TO_HOST, Route, Routed
from gpupricer.kernels.search import FINEST_OUT_OF_THE_MONEY, FROM_PRICING, SHARE_OF_TOLERANCE, Quote
from gpupricer.kernels.terms.contract import Contract
from gpupricer.lanes import Flags, Real, clamped, exp, floor, larger, log, smaller, sqrt, where

# The sizes were measured within these.
_LEAST_TOTAL_VOLATILITY, _MOST_TOTAL_VOLATILITY = 1e-4, 2.0
_MOST_DRIFT = 6.0  # in standard deviations
_MOST_FLOW = 1.5  # the rate or the yield, over the contract's life
_MOST_PAID = 0.5  # of the spot
_SMALL_DIVIDEND, _MOST_PAID_IN_SMALL = 0.05, 4.0  # as by a fund that pays weekly
_MOST_DATES = 256.0
_FURTHEST_LOG_SPOT = 20.0
# The share of the allowed error that is for the edges. It is small, for their error jumps whenever a node is added.
_FROM_EDGES = 0.02
_FURTHEST_LEEWAY = 2.5  # in standard deviations out of the money


def is_served(outline: Outline) -> Flags:
    """Whether the contract lies within the range over which the sizes were measured."""
    contract = outline.contract
    total_volatility, expiry, flow = (
        contract.total_volatility,
        contract.expiry,
        outline.extremes.largest * contract.expiry,
    )
    is_usual = (
        (total_volatility >= _LEAST_TOTAL_VOLATILITY)
        & (total_volatility <= _MOST_TOTAL_VOLATILITY)
        & (flow <= _MOST_FLOW)
    )
    is_usual = is_usual & (abs(outline.extremes.carry) * expiry <= _MOST_DRIFT * total_volatility)
    is_usual = is_usual & (contract.date_count <= _MOST_DATES)
    most_paid = where(contract.largest_dividend <= _SMALL_DIVIDEND * contract.spot, _MOST_PAID_IN_SMALL, _MOST_PAID)
    is_usual = is_usual & (contract.dividend_total <= most_paid * contract.spot)
    return contract.is_vanilla & is_usual & (abs(log(contract.spot / contract.strike)) <= _FURTHEST_LOG_SPOT)


def _leeway(outline: Outline) -> Real:
    """How many times less of the exercise boundary's error reaches the spot than reaches the worst one.

    That boundary lies in the money. A price does without this, so that its nodes stay still when the spot is bumped.
    """
    contract = outline.contract
    nearest = contract.spot - where(contract.sign < 0.0, contract.dividend_total, 0.0)
    inward_drift = larger(contract.sign * outline.mean_carry * contract.expiry, 0.0) + outline.extremes.excursion
    distance = -contract.sign * log(larger(nearest, 1e-9) / contract.strike, rough=True) - inward_drift
    distance = clamped(distance / contract.total_volatility - 0.5 * contract.total_volatility, 0.0, _FURTHEST_LEEWAY)
    return exp(distance * (1.8 + 0.2 * distance), rough=True)


def for_price(contract: Contract) -> Accuracy:
    tolerance = contract.tolerance
    return Accuracy(tolerance, _FROM_EDGES * tolerance, least_cells=2.5, zoom_time=2.5, finest_zoom=0.2)


def for_greeks(outline: Outline) -> Accuracy:
    contract = outline.contract
    allowed = smaller(3.0 * larger(contract.tolerance, 1e-6), 1e-4 * contract.total_volatility)
    # A date very soon after today can make gamma many times the usual, and any error in it as well.
    # It matters least for an American put, which alone gets no kink from a dividend.
    nearness = where(contract.is_american & (contract.sign < 0.0), 500.0, 25.0)
    allowed = allowed * clamped(sqrt(nearness * outline.extremes.first_date / contract.expiry), 0.05, 1.0)
    # In the money, rho depends on exactly when exercise starts, which takes more cells to resolve. A put's rho is also
    # large compared with a spot that is far below the strike.
    spot = contract.spot - where(contract.sign < 0.0, smaller(contract.dividend_total, _MOST_PAID * contract.spot), 0.0)
    log_ratio = log(spot / contract.strike, rough=True)
    depth = contract.sign * log_ratio / contract.total_volatility
    exercises_early = contract.is_american & ~gains_by_waiting(contract)
    for_rho = 8.0 * clamped(0.4 + 0.4 * depth, 0.0, 1.0) * exp(0.4 * clamped(-log_ratio, 0.0, 2.5), rough=True)
    # Deep in the money, a time value far below the allowed error decides that start, so the edges must lie further out.
    beyond = edge_error(contract, where(exercises_early, clamped(depth, 0.0, 4.0) + 2.2, 0.0))
    # Events take up part of the clock, and leave real time fewer steps.
    cells = where(exercises_early, (3.5 + for_rho) / larger(outline.share, 0.5), 3.5)
    return Accuracy(
        allowed,
        smaller(_FROM_EDGES * allowed, beyond),
        cells,
        zoom_time=10.0,
        finest_zoom=1e-3,
        leeway=_leeway(outline),
    )


def for_higher_order(outline: Outline) -> Accuracy:
    """The errors of these Greeks are measured in units that shrink with the total volatility.

    Most of that error comes from interpolation. It swings as the volatility moves the nodes, and is of the fifth order.
    """
    contract, allowed = outline.contract, for_greeks(outline).allowed
    cells = clamped(3.6 * exp(-0.2 * log(contract.total_volatility, rough=True), rough=True), 3.5, 10.0)
    # The rest comes from the exercise boundary, where gamma jumps by what exercise earns over the variance.
    _, _, earned, _ = as_puts(contract)
    jump = where(contract.is_american, earned / (contract.volatility * contract.volatility), 0.0)
    cells = smaller(cells * clamped(0.85 + 0.15 * jump, 1.0, 1.8) / larger(outline.share, 0.7), 14.0)
    negligible = _FROM_EDGES * allowed * smaller(contract.total_volatility, 1.0)
    return Accuracy(allowed, negligible, cells, zoom_time=10.0, finest_zoom=0.05)


def for_volatility(outline: Outline, quote: Quote, vega: Real, is_rough: Flags) -> Accuracy:
    """The accuracy for a search.

    A price's error arises where the value is curved, as vega does, so the two shrink together away from the money. But
    their ratio grows with the fourth power of the distance in standard deviations, which is taken as that of a European
    with this vega. Beside an exercise boundary vega vanishes, and only zooming makes the error follow it.
    """
    contract = outline.contract
    root_time, usual = sqrt(contract.expiry) * outline.share, for_price(contract)
    distance = sqrt(larger(-2.0 * log(2.5 * vega / root_time), 0.0))
    tail = larger(1.0, 0.15 * distance * distance)
    for_vega = 0.3 * FROM_PRICING * root_time / (tail * tail)
    allowed = smaller(SHARE_OF_TOLERANCE * usual.allowed, for_vega)
    fine = Accuracy(
        allowed=allowed,
        leeway=smaller(_leeway(outline), for_vega / allowed),
        negligible=clamped(0.1 * FROM_PRICING * vega, 0.1 * FINEST_OUT_OF_THE_MONEY, usual.negligible),
        least_cells=clamped(2.0 * distance, 3.0, 16.0),
        zoom_time=5.0,
        finest_zoom=1e-2,
    )
    rough = Accuracy(
        1e-3 * contract.total_volatility, 3e-3 * smaller(quote.wanted, 0.01), 2.0, zoom_time=2.5, finest_zoom=0.2
    )
    return where(is_rough, rough, fine)


def finest_error(contract: Contract, quote: Quote) -> Real:
    return where(quote.floor > 0.0, 0.01 * contract.tolerance, FINEST_OUT_OF_THE_MONEY)


def routed(route: Route, outline: Outline, accuracy: Accuracy) -> Routed:
    """An outcome that sorts a contract among those whose stages are like its own."""
    plan, contract = planned(outline, accuracy), outline.contract
    cells = sqrt(contract.expiry) / plan.scaled_spacing
    steps = 3.0 * cells * cells + STEPS_PER_DATE * contract.date_count
    nodes = (plan.reach + 1.0) * cells + LEAST_NODES
    group = where(plan.exercises_early, route.classes / 2, 0.0) + smaller(contract.date_count, route.classes / 2 - 1)
    rank = floor(clamped(12.0 * log(steps / 12.0, rough=True), 0.0, route.ranks - 1.0))
    fits = is_served(outline) & (steps * nodes <= MOST_WORK)
    return Routed(where(fits, route.outcome(group, rank), TO_HOST), steps * nodes)
