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
    value, _ = pricing.put_value(arguments.tables.rules, tier, put)
    sheet[PRICE] = price = pricing.price_from(contract, value)
    routed = Routed(filled(price, DONE))
    if arguments.wants_greeks:
        routed = sizing.for_greeks(arguments.tables, contract, put)
    send(sheet, where(price < math.inf, routed, Routed(OVERFLOW)))


@kernel(only_flat=True, registers=1)  # its slopes hide enough latency
def boundary_greeks(sheet: Rows, contract: Contract, arguments: Arguments) -> None:
    tier = Route.BOUNDARY_GREEKS.class_of(sheet[OUTCOME])
    answer, distance = pricing.greeks_of(arguments.tables.rules, tier, contract)
    answer.write_greeks(sheet)
    send(sheet, where(answer.is_finite, sizing.after_greeks(tier, distance), Routed(TO_HOST)))


@kernel(only_flat=True)
@traced
def boundary_search(sheet: Rows, contract: Contract, arguments: Arguments) -> None:
    quote, start = search_in(sheet, contract)
    is_rough = Route.BOUNDARY_GUESS.holds(sheet[OUTCOME])
    try_ = partial(sizing.trial, arguments.tables, contract, quote, is_rough)
    estimate, state = search(contract, quote, start, try_, sizing.finest_error(quote), is_rough)
    contract = contract._replace(volatility=estimate.volatility)
    routed = Routed(filled(state, DONE))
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
    """Prices at the sizes that the host chose, whose place among `arguments.rules` it has put in the row DETAIL.

    So that the host can judge the result, DETAIL then gets the put's value before any bound is applied, OTHER_DETAIL
    the boundary's change in the last sweep, and DISTANCE that of the spot from the boundary.
    """
    rules, tier = Rules(arguments.rules, most_nodes, most_points), sheet[DETAIL]
    value, change = pricing.put_value(rules, tier, Put.of(contract))
    sheet[DETAIL], sheet[OTHER_DETAIL] = value, change
    sheet[PRICE] = pricing.price_from(contract, where(value > 1.0, 1.0, value))
    if arguments.wants_greeks:
        answer, distance = pricing.greeks_of(rules, tier, contract)
        sheet[DISTANCE] = distance
        answer.write_greeks(sheet)
