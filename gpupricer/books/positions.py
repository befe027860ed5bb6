"""A book's frame, checked: what each position is, how large it is, and why it has no value if it has none."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpupricer.arrays import Array, Floats, Ints, Mask
from gpupricer.batch.labels import Labels
from gpupricer.chains.inputs.term_sources import CHAIN_TERMS
from gpupricer.distinct import distinct_in
from gpupricer.errors import ChainError
from gpupricer.files.reading.positions.lines import USUAL_MULTIPLIER
from gpupricer.market.terms import as_floats, signs_of
from gpupricer.status import Status
from gpupricer.text.dates import MOST_YEARS

_MOST_NAMED = 5


class Positions:
    def __init__(self, book: pd.DataFrame) -> None:
        if lacking := [name for name in ("kind", "quantity") if name not in book]:
            raise ChainError(
                f"the book has no {' and no '.join(lacking)}; give a frame of symbol, kind, strike, expiration and "
                "quantity, such as read_positions returns"
            )
        self.book, self.count = book, len(book)
        self.statuses, self.messages = np.zeros(self.count, np.int8), np.full(self.count, "", dtype=object)
        kinds = distinct_in(book["kind"], self.count).map(lambda kind: str(kind).strip().lower())
        self.is_stock, self.is_future = (kinds.map(name.__eq__).by_row(bool) for name in ("stock", "future"))
        self.is_option = signs_of(Labels("kind").encode(kinds.by_row(object))) != 0
        if "read_error" in book:
            errors = book["read_error"].astype(object).fillna("").to_numpy()
            is_other = ~(self.is_stock | self.is_future | self.is_option)
            self.refuse(is_other & (errors != ""), Status.UNSUPPORTED, errors)
            self.refuse(errors != "", Status.INVALID_INPUT, errors)
        wrong = kinds.map(lambda kind: f"kind is {kind!r}; give call, put, stock or future, or value it apart")
        self.refuse(~(self.is_stock | self.is_future | self.is_option), Status.UNSUPPORTED, wrong.by_row(object))
        self.sizes = self._sizes()

    def numbers(self, name: str) -> Floats:
        return as_floats(self.book.get(name, np.nan), self.count)

    def _sizes(self) -> Floats:
        """In units of the underlying."""
        quantities, multipliers = self.numbers("quantity"), self.numbers("multiplier")
        is_blank = self.book["multiplier"].isna().to_numpy() if "multiplier" in self.book else np.True_
        usual = np.where(self.is_option, USUAL_MULTIPLIER, np.where(self.is_stock, 1.0, np.nan))
        multipliers = np.where(is_blank, usual, multipliers)
        self.refuse(
            ~np.isfinite(quantities), Status.MISSING_INPUT, "quantity is no number; give one, negative if short"
        )
        is_sound = np.isfinite(multipliers) & (multipliers > 0)
        self.refuse(~is_sound, Status.MISSING_INPUT, "multiplier is no number above 0; give the units in one contract")
        return np.asarray(quantities * np.where(is_sound, multipliers, np.nan))

    def as_chain(self) -> pd.DataFrame:
        """The columns that a chain function would read, with those that a book of stock alone may lack."""
        chain = self.book[[name for name in ("symbol", "as_of_time", "mark", *CHAIN_TERMS) if name in self.book]]
        chain = pd.DataFrame(chain).reset_index(drop=True)
        if "expiration" in chain and "expiry" not in chain:
            given = chain["expiration"]
            if given.isna().all() or (given.dtype.kind in "fiu" and given.max() < MOST_YEARS):
                chain = chain.drop(columns="expiration").assign(
                    expiry=self.numbers("expiration") if given.notna().any() else np.nan
                )
        blanks = {"strike": np.nan} | ({} if "expiration" in chain else {"expiry": np.nan})
        return chain.assign(**{name: blank for name, blank in blanks.items() if name not in chain})

    @property
    def has_value(self) -> Mask:
        return np.asarray((self.statuses == Status.OK) | (self.statuses == Status.POOR_FIT))

    def refuse(self, which: Mask, status: Status, message: str | Array) -> None:
        """The message is for all of them, or for each row of the book. A position keeps its first reason."""
        rows = np.flatnonzero(which)
        self.note(
            rows, np.full(len(rows), status), np.broadcast_to(np.asarray(message, dtype=object), self.count)[rows]
        )

    def note(self, rows: Ints, statuses: Array, messages: Array) -> None:
        is_news = (statuses != Status.OK) & self.has_value[rows]
        self.statuses[rows[is_news]], self.messages[rows[is_news]] = statuses[is_news], messages[is_news]

    def named(self, rows: Sequence[int] | Ints) -> str:
        """The first few, each with its message."""
        names = [f"{self._name(row)} ({self.messages[row]})" for row in rows[:_MOST_NAMED]]
        return "; ".join(names) + f"; and {len(rows) - _MOST_NAMED:,} more" * (len(rows) > _MOST_NAMED)

    def _name(self, row: int) -> str:
        cells = self.book.iloc[row].reindex(["symbol", "expiration", "strike", "kind"]).dropna()
        words = [f"{cell:g}" if isinstance(cell, float) else str(cell).removesuffix(" 00:00:00") for cell in cells]
        return f"row {self.book.index[row]}, {' '.join(words)}"
