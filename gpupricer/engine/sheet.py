"""A block of contracts as the kernels take it, on the host or on a device."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from gpupricer.arrays import Array, ArrayModule, Floats, Ints, on_host
from gpupricer.kernels.outcomes import FAULTS
from gpupricer.kernels.rows import DETAIL, OTHER_DETAIL, QUOTE, ROW_OF, SCHEDULE, Layout
from gpupricer.kernels.terms.contract import Contract, contract_in, laid_out
from gpupricer.lanes import Index, span
from gpupricer.lanes.kernel import WIDEST
from gpupricer.lanes.memory import ArrayRows
from gpupricer.model.contracts import Contracts, VaryingArrays
from gpupricer.model.terms import ESCROWED, FRACTIONS, LABELS, PAIRS
from gpupricer.status import Failure

FOOTPRINT = 8  # a column takes about as much memory as a grid of this many nodes


@dataclass(slots=True)
class Sheet:
    cells: Array  # (rows, columns), of which those from `size` on are padding
    size: int
    layout: Layout
    xp: ArrayModule

    @staticmethod
    def blank(size: int, layout: Layout, xp: ArrayModule = np) -> "Sheet":
        # An odd number of packs, or the rows would all compete for the same lines of the cache.
        cells = xp.empty((layout.rows, (-(-size // WIDEST) | 1) * WIDEST))
        cells[:, size:] = 0.0
        return Sheet(cells, size, layout, xp)

    @staticmethod
    def of(contracts: Contracts) -> "Sheet":
        layout, lists = laid_out(contracts)
        sheet = Sheet.blank(contracts.size, layout)
        sheet.rows[:QUOTE], sheet.rows[SCHEDULE:] = [getattr(contracts, name) for name in ROW_OF], lists
        return sheet

    @property
    def rows(self) -> Array:
        return self.cells[:, : self.size]

    def on_host(self, columns: Array) -> "Sheet":
        """A copy of some columns."""
        sheet = Sheet.blank(len(columns), self.layout)
        sheet.rows[:] = on_host(self.cells.take(columns, axis=1))
        return sheet

    def contracts(self, row: Ints) -> Contracts:
        """Of a sheet on the host, whose terms are all valid."""
        layout = self.layout
        contract = contract_in(ArrayRows(self.rows), layout, may_vary=layout.may_vary)
        expiry = np.asarray(contract.expiry)[:, None]
        every_dividend, every_date = (
            cast(Index, span(0, count)) for count in (layout.dividends, layout.exercise_times)
        )
        times, amounts = (np.asarray(each).T for each in contract.paid(every_dividend))
        if layout.dividends:
            times = np.where(amounts > 0, times, expiry)
            order = np.lexsort((amounts == 0, times))[:, : (amounts > 0).sum(axis=1).max()]
            times, amounts = (np.take_along_axis(each, order, axis=1) for each in (times, amounts))
        dates = np.asarray(contract.exercise_date(every_date)).T
        dates = np.sort(np.where(dates < expiry, dates, np.nan), axis=1)[:, : (dates < expiry).sum(axis=1).max()]
        terms = {name: getattr(contract, name) for name in ROW_OF}
        terms |= {name: terms[name].astype(np.intp) for name in LABELS if name in terms}
        lists = {"dividend_times": times, "dividend_amounts": amounts, "exercise_times": dates}
        return Contracts(
            row, **terms, **lists, is_future=bool(layout.is_future), varying=self._varying_arrays(contract)
        )

    def _varying_arrays(self, contract: Contract) -> VaryingArrays | None:
        if (varying := contract.varying) is None or not np.asarray(varying.is_varying).any():
            return None

        def pairs(name: str) -> Floats:
            start, entries = self.layout.start(name), getattr(self.layout, name)
            return np.asarray(self.rows[start : start + 2 * entries].reshape(2, entries, self.size).T)

        return VaryingArrays(
            **{name: pairs(name) for name in VaryingArrays._fields if name in FRACTIONS or name in PAIRS},
            exercise_from=np.asarray(varying.exercise_from),
            dividend_model=np.where(np.asarray(varying.is_escrowed), float(ESCROWED), 0.0),
            event_variance=np.asarray(varying.event_variance),
            is_varying=np.asarray(varying.is_varying),
        )

    def failure(self, outcome: int, columns: Array, rows: Array) -> Failure:
        """Its arrays stay where the sheet is until somebody reads the messages."""
        status, template, _ = FAULTS[outcome]
        details = {"value": self.cells[DETAIL].take(columns), "other": self.cells[OTHER_DETAIL].take(columns)}
        return Failure(rows, status, template, details)
