"""How a program becomes a kernel, and what all of them do with the sheet."""

import math
from collections.abc import Callable
from typing import NamedTuple

from gpupricer.kernels import outcomes
from gpupricer.kernels.boundary.calibration import TIERS
from gpupricer.kernels.boundary.rules import Rules, room_for
from gpupricer.kernels.boundary.sizing import Tables
from gpupricer.kernels.checks import Verdict, record
from gpupricer.kernels.contract import Contract, contract_in
from gpupricer.kernels.formulas.answers import Answer
from gpupricer.kernels.outcomes import DONE, TO_HOST, Routed
from gpupricer.kernels.rows import DISTANCE, FLOOR, OUTCOME, PRICE, QUOTE, VEGA, VOLATILITY, WORK
from gpupricer.kernels.search import FAILED, FLAT, Estimate, Quote
from gpupricer.lanes import Flags, Index, Real, Rows, filled, traced, where
from gpupricer.lanes.kernel import Kernel


class Arguments(NamedTuple):
    dividends: Index
    dates: Index
    greeks: Index
    rules: Rows
    tiers: Rows

    @property
    def wants_greeks(self) -> Flags:
        return self.greeks > 0

    @property
    def tables(self) -> Tables:
        return Tables(Rules(self.rules, *room_for(TIERS)), self.tiers)


Program = Callable[[Rows, Contract, Arguments], None]


def kernel(name: str = "", *, registers: int = 2, most_lanes: int = 1 << 11) -> Callable[[Program], Kernel]:
    def made(program: Program) -> Kernel:
        def run(sheet: Rows, *given: Index) -> None:
            arguments = Arguments(*given)
            program(sheet, contract_in(sheet, arguments.dividends, arguments.dates), arguments)

        return Kernel(name or program.__name__, run, registers, most_lanes)

    return made


@traced
def answered(sheet: Rows, answer: Answer, is_due: Flags, arguments: Arguments) -> Routed:
    """Writes a closed form's answer."""
    sheet[PRICE], is_finite = where(is_due, answer.price, math.nan), answer.price < math.inf
    if arguments.wants_greeks:
        answer.write_greeks(sheet)
        is_finite = answer.is_finite
    return Routed(where(is_finite, DONE, outcomes.OVERFLOW))


def send(sheet: Rows, routed: Routed, verdict: Verdict | None = None) -> None:
    """Says where each contract goes next. A verdict comes first."""
    if verdict is not None:
        record(sheet, verdict)
        routed = where(verdict.is_open, routed, Routed(verdict.outcome))
    sheet[OUTCOME], sheet[WORK] = routed


def search_in(sheet: Rows, contract: Contract) -> tuple[Quote, Estimate]:
    return Quote.of(contract, sheet[QUOTE], sheet[FLOOR], sheet[DISTANCE]), Estimate(sheet[VOLATILITY], sheet[VEGA])


def end_search(sheet: Rows, estimate: Estimate, state: Real, routed: Routed) -> None:
    sheet[VOLATILITY], sheet[VEGA] = estimate
    verdict = Verdict(filled(state, DONE)).unless(state == FLAT, outcomes.FLAT, sheet[QUOTE], sheet[FLOOR])
    send(sheet, routed, verdict.unless(state == FAILED, TO_HOST))
