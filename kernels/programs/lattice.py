"""The kernels of the lattice."""

import math
from functools import partial

from gpupricer.kernels.formulas.answers import Answer
from gpupricer.kernels.lattice import pricing, sizing
from gpupricer.kernels.lattice.mesh import MOST_NODES
from gpupricer.kernels.lattice.outline import outline_of
from gpupricer.kernels.outcomes import DONE, TO_HOST, Route, Routed
from gpupricer.kernels.programs.common import Arguments, end_search, kernel, search_in, send
from gpupricer.kernels.rows import OUTCOME, PRICE
from gpupricer.kernels.search import search
from gpupricer.kernels.terms.contract import Contract
from gpupricer.lanes import Rows, any_lane, filled, traced, where

# Nodes are independent, so one register hides enough latency, and a lane then waits for the fewest others.
lattice_kernel = kernel(registers=1, most_lanes=1 << 9, rooms=(MOST_NODES // 4, MOST_NODES // 2, MOST_NODES))


@lattice_kernel
@traced
def lattice_price(sheet: Rows, contract: Contract, arguments: Arguments) -> None:
    outline = outline_of(contract, contract.is_vanilla)
    price, (_, fits, is_exercised) = pricing.price_of(
        contract, outline, sizing.for_price(contract), contract.is_vanilla
    )
    sheet[PRICE] = where(fits, price, math.nan)
    routed = Routed(filled(price, DONE))
    if arguments.wants_greeks:
        Answer(price, delta=contract.sign).write_greeks(sheet)  # which stand only if it is exercised
        routed = where(is_exercised, routed, sizing.routed(Route.LATTICE_GREEKS, outline, sizing.for_greeks(outline)))
    send(sheet, where(fits & (price < math.inf), routed, Routed(TO_HOST)))


@lattice_kernel
def lattice_greeks(sheet: Rows, contract: Contract, arguments: Arguments) -> None:
    answer, fits = pricing.greeks_of(contract, contract.is_vanilla)
    answer.write_greeks(sheet)
    send(sheet, Routed(where(fits & answer.is_finite, DONE, TO_HOST)))


@lattice_kernel
@traced
def lattice_search(sheet: Rows, contract: Contract, arguments: Arguments) -> None:
    quote, start = search_in(sheet, contract)
    is_rough = Route.LATTICE_GUESS.holds(sheet[OUTCOME])
    try_ = partial(pricing.trial, contract, quote, is_rough)
    estimate, state = search(contract, quote, start, try_, sizing.finest_error(contract, quote), is_rough)
    outline = outline_of(contract._replace(volatility=estimate.volatility), contract.is_vanilla)
    routed = Routed(filled(state, DONE))
    if any_lane(~is_rough) & arguments.wants_greeks:
        routed = sizing.routed(Route.LATTICE_GREEKS, outline, sizing.for_greeks(outline))
    if any_lane(is_rough):
        fine = sizing.for_volatility(outline, quote, estimate.vega, is_rough=~is_rough)
        routed = where(is_rough, sizing.routed(Route.LATTICE_SEARCH, outline, fine), routed)
    end_search(sheet, estimate, state, routed)
