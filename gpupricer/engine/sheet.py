"""A block of contracts as the kernels take it, on the host or on a device."""

from dataclasses import dataclass

import numpy as np

from gpupricer.arrays import Array, ArrayModule, Ints, on_host
from gpupricer.kernels.contract import contract_in
from gpupricer.kernels.outcomes import FAULTS
from gpupricer.kernels.rows import DETAIL, OTHER_DETAIL, QUOTE, ROW_OF, SCHEDULE
from gpupricer.lanes import span
from gpupricer.lanes.kernel import WIDEST
from gpupricer.lanes.memory import ArrayRows
from gpupricer.model.contracts import Contracts
from gpupricer.model.terms import LABELS
from gpupricer.status import Failure

FOOTPRINT = 8  # a column takes about as much memory as a grid of this many nodes


@dataclass(slots=True)
class Sheet:
    cells: Array  # (rows, columns), of which those from `size` on are padding
    size: int
    dividends: int
    dates: int  # -1 if none were given at all
    xp: ArrayModule

    @staticmethod
    def blank(size: int, dividends: int, dates: int, xp: ArrayModule = np) -> "Sheet":
        # An odd number of packs, or the rows would all compete for the same lines of the cache.
        cells = xp.empty((SCHEDULE + 2 * dividends + max(dates, 0), (-(-size // WIDEST) | 1) * WIDEST))
        cells[:, size:] = 0.0
        return Sheet(cells, size, dividends, dates, xp)

    @staticmethod
    def of(contracts: Contracts) -> "Sheet":
        schedule = contracts.dividend_times.T, contracts.dividend_amounts.T, contracts.exercise_times.T
        sheet = Sheet.blank(contracts.size, len(schedule[0]), len(schedule[2]))
        rows = sheet.rows
        rows[:QUOTE] = [getattr(contracts, name) for name in ROW_OF]
        rows[SCHEDULE:] = np.vstack(schedule)
        return sheet

    @property
    def rows(self) -> Array:
        return self.cells[:, : self.size]

    def on_host(self, columns: Array) -> "Sheet":
        """A copy of some columns."""
        sheet = Sheet.blank(len(columns), self.dividends, self.dates)
        sheet.rows[:] = on_host(self.cells.take(columns, axis=1))
        return sheet

    def contracts(self, row: Ints) -> Contracts:
        """Of a sheet on the host, whose terms are all valid."""
        contract = contract_in(ArrayRows(self.rows), self.dividends, self.dates)
        expiry = contract.expiry[:, None]
        times, amounts = (each.T for each in contract.paid(span(0, self.dividends)))
        if self.dividends:
            times = np.where(amounts > 0, times, expiry)
            order = np.lexsort((amounts == 0, times))[:, : (amounts > 0).sum(axis=1).max()]
            times, amounts = (np.take_along_axis(each, order, axis=1) for each in (times, amounts))
        dates = contract.exercise_date(span(0, max(self.dates, 0))).T
        dates = np.sort(np.where(dates < expiry, dates, np.nan), axis=1)[:, : (dates < expiry).sum(axis=1).max()]
        terms = {name: getattr(contract, name) for name in ROW_OF}
        terms |= {name: terms[name].astype(np.intp) for name in LABELS}
        return Contracts(row, **terms, dividend_times=times, dividend_amounts=amounts, exercise_times=dates)

    def failure(self, outcome: int, columns: Array, rows: Array) -> Failure:
        """Its arrays stay where the sheet is until somebody reads the messages."""
        status, template, _ = FAULTS[outcome]
        details = {"value": self.cells[DETAIL].take(columns), "other": self.cells[OTHER_DETAIL].take(columns)}
        return Failure(rows, status, template, details)
