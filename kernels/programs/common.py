"""How a program becomes a kernel, and what all of them do with the sheet."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from gpupricer.kernels import outcomes
from gpupricer.kernels.boundary.calibration import TIERS
from gpupricer.kernels.boundary.rules import Rules, room_for
from gpupricer.kernels.boundary.sizing import Tables
from gpupricer.kernels.formulas.answers import Answer
from gpupricer.kernels.outcomes import DONE, TO_HOST, Routed
from gpupricer.kernels.rows import DISTANCE, FLOOR, OUTCOME, PRICE, QUOTE, VEGA, VOLATILITY, WORK, Layout
from gpupricer.kernels.search import BELOW_EVENTS, FAILED, FLAT, Estimate, Quote
from gpupricer.kernels.terms.checks import Verdict, record
from gpupricer.kernels.terms.contract import Contract, contract_in
from gpupricer.lanes import Flags, Index, Real, Rows, filled, traced, where
from gpupricer.lanes.kernel import Kernel


class Arguments(NamedTuple):
    """What is the same for every contract of a launch. A compiled kernel gets the layout's fields one by one."""

    greeks: Index
    rules: Rows
    tiers: Rows
    layout: Layout

    @property
    def wants_greeks(self) -> bool:
        return self.greeks > 0

    @property
    def tables(self) -> Tables:
        return Tables(Rules(self.rules, *room_for(TIERS)), self.tiers)


Program = Callable[[Rows, Contract, Arguments], None]


class Variants(NamedTuple):
    """The two kernels of one program. Each is compiled when first needed, so flat terms pay nothing for the other."""

    flat: Kernel
    varying: Kernel

    def for_(self, layout: Layout) -> Kernel:
        return self.varying if layout.may_vary else self.flat


def kernel(
    name: str = "",
    *,
    registers: int = 2,
    most_lanes: int = 1 << 11,
    only_flat: bool = False,
    rooms: tuple[int, ...] = (),
) -> Callable[[Program], Variants]:
    """Makes a program into kernels. `only_flat` is for one that never gets terms that vary."""

    def made(program: Program) -> Variants:
        def run(may_vary: bool, sheet: Rows, greeks: Index, rules: Rows, tiers: Rows, *counts: Index) -> None:
            layout = Layout(*counts)
            program(sheet, contract_in(sheet, layout, may_vary=may_vary), Arguments(greeks, rules, tiers, layout))

        flat = Kernel(name or program.__name__, partial(run, False), registers, most_lanes, rooms)
        # Terms that vary fill the registers that a wider pack would need.
        return Variants(
            flat, flat if only_flat else Kernel(f"{flat.name}_varying", partial(run, True), 1, most_lanes, rooms)
        )

    return made


@traced
def answered(sheet: Rows, answer: Answer, is_due: Flags, arguments: Arguments) -> Routed:
    """Writes a closed form's answer."""
    sheet[PRICE] = where(is_due, answer.price, math.nan)
    is_finite = answer.price < math.inf
    if arguments.wants_greeks:
        answer.write_greeks(sheet)
        is_finite = answer.is_finite
    return Routed(where(is_finite, DONE, outcomes.OVERFLOW))


def send(sheet: Rows, routed: Routed, verdict: Verdict | None = None) -> None:
    """Says where each contract goes next. A verdict overrules its route."""
    if verdict is not None:
        record(sheet, verdict)
        routed = where(verdict.is_open, routed, Routed(verdict.outcome))
    sheet[OUTCOME], sheet[WORK] = routed


def search_in(sheet: Rows, contract: Contract) -> tuple[Quote, Estimate]:
    """The quote, and the estimate that the last kernel left."""
    return Quote.of(contract, sheet[QUOTE], sheet[FLOOR], sheet[DISTANCE]), Estimate(sheet[VOLATILITY], sheet[VEGA])


def end_search(sheet: Rows, estimate: Estimate, state: Real, routed: Routed) -> None:
    """Writes the estimate. A search that has failed is left to the host."""
    sheet[VOLATILITY], sheet[VEGA] = estimate
    verdict = Verdict(filled(state, DONE)).unless(state == FLAT, outcomes.FLAT, sheet[QUOTE], sheet[FLOOR])
    verdict = verdict.unless(state == BELOW_EVENTS, outcomes.BELOW_EVENTS, sheet[QUOTE])
    send(sheet, routed, verdict.unless(state == FAILED, TO_HOST))
