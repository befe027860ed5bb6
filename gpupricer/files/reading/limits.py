"""How much is read whole. A small file can unpack, or repeat one cell, to far more than any memory holds."""

from dataclasses import dataclass

from gpupricer.errors import ChainError

MOST_BYTES, MOST_CELLS = 1 << 30, 1 << 28
MOST_WORKBOOK_CELLS = 1 << 25  # each is a Python object on the way
_REMEDY = "the most that is read whole; split it into several files"


@dataclass
class Allowance:
    """What one file may still use. It is spent before the memory is."""

    most_cells: int = MOST_CELLS
    cells: int = 0
    size: int = 0

    def spend(self, *, cells: int = 0, size: int = 0) -> None:
        self.cells += cells
        self.size += size
        if self.size > MOST_BYTES:
            raise ChainError(f"unpacked, it holds more than {MOST_BYTES >> 30} GiB, {_REMEDY}")
        if self.cells > self.most_cells:
            raise ChainError(f"with its blanks it has more than {self.most_cells:,} cells, {_REMEDY}")
