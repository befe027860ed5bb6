"""The kernels of the boundary method."""

import math
from functools import cache, partial

from gpupricer.kernels.boundary import pricing, sizing
from gpupricer.kernels.boundary.equation import Put
from gpupricer.kernels.boundary.rules import Rules
from gpupricer.kernels.outcomes import DONE, OVERFLOW, TO_HOST, Route, Routed
from gpupricer.kernels.programs.common import Arguments, end_search, kernel, search_in, send
from gpupricer.kernels.rows import DETAIL, DISTANCE, OTHER_DETAIL, OUTCOME, PRICE
from gpupricer.kernels.search import search
from gpupricer.kernels.terms.contract import Contract
from gpupricer.lanes import Rows, any_lane, filled, traced, where
from gpupricer.lanes.kernel import Kernel


@kernel(only_flat=True)
@traced
def boundary_price(sheet: Rows, contract: Contract, arguments: Arguments) -> None:
    put, tier = Put.of(contract), Route.BOUNDARY_PRICE.class_of(sheet[OUTCOME])
    sheet[PRICE] = price = pricing.price_from(contract, pricing.value_of(arguments.tables.rules, tier, put).value)
    routed = Routed(filled(price, DONE))
    if arguments.wants_greeks:
        routed = sizing.for_greeks(arguments.tables, contract, put)
    send(sheet, where(price < math.inf, routed, Routed(OVERFLOW)))


@kernel(only_flat=True)
def boundary_greeks(sheet: Rows, contract: Contract, arguments: Arguments) -> None:
    tier = Route.BOUNDARY_GREEKS.class_of(sheet[OUTCOME])
    answer, distance = pricing.greeks_of(arguments.tables.rules, tier, contract)
    answer.write_greeks(sheet)
    send(sheet, where(answer.is_finite, sizing.after_greeks(tier, distance), Routed(TO_HOST)))


@kernel(only_flat=True)
@traced
def boundary_search(sheet: Rows, contract: Contract, arguments: Arguments) -> None:
    (quote, start), is_rough = search_in(sheet, contract), Route.BOUNDARY_GUESS.holds(sheet[OUTCOME])
    try_ = partial(sizing.trial, arguments.tables, contract, quote, is_rough)
    estimate, state = search(contract, quote, start, try_, sizing.finest_error(quote), is_rough)
    contract, routed = contract._replace(volatility=estimate.volatility), Routed(filled(state, DONE))
    if any_lane(~is_rough) & arguments.wants_greeks:
        routed = sizing.for_greeks(arguments.tables, contract, Put.of(contract))
    if any_lane(is_rough):
        routed = where(is_rough, sizing.for_search(arguments.tables, contract, quote, estimate.vega), routed)
    end_search(sheet, estimate, state, routed)


@cache
def boundary_at_size(most_nodes: int, most_points: int) -> Kernel:
    made = kernel(f"boundary_of_{most_points}_points", registers=4, most_lanes=(1 << 18) // most_points)
    return made(partial(_at_size, most_nodes, most_points)).flat


@traced
def _at_size(most_nodes: int, most_points: int, sheet: Rows, contract: Contract, arguments: Arguments) -> None:
    """By the rule that the host chose in DETAIL. That gets the put's value, and the other the last sweep's change."""
    rules, tier = Rules(arguments.rules, most_nodes, most_points), sheet[DETAIL]
    value, sheet[OTHER_DETAIL] = pricing.value_of(rules, tier, Put.of(contract))
    sheet[DETAIL], sheet[PRICE] = value, pricing.price_from(contract, where(value > 1.0, 1.0, value))
    if arguments.wants_greeks:
        answer, sheet[DISTANCE] = pricing.greeks_of(rules, tier, contract)
        answer.write_greeks(sheet)
