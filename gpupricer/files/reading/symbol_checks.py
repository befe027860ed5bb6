"""Compares the terms that a contract's symbol spells with those in its columns."""

from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from gpupricer.arrays import Array, Floats, Mask
from gpupricer.distinct import Distinct
from gpupricer.files.reading.table import Column
from gpupricer.text.dates import parse_moment

# A symbol may name the Saturday after the last day of trading, which a holiday or a settlement at the open moves too.
_MOST_APART = np.timedelta64(3, "D")
_STRIKE_UNITS = (100, 1000)


def is_day_first_by(spelt: Column, expirations: Distinct[str]) -> bool | None:
    """The order in which more expirations are their symbols', if there is one."""

    def agreeing(day_first: bool) -> int:
        moments = expirations.map(lambda text: parse_moment(text, day_first))
        days = moments.map(lambda moment: moment and moment.date()).by_row("datetime64[D]")
        return int(np.count_nonzero(_days_apart(spelt, days) <= _MOST_APART))

    month_first, day_first = agreeing(False), agreeing(True)
    return None if month_first == day_first else day_first > month_first


def strike_unit(spelt: Column, strikes: Floats) -> int:
    """By how much a column's strikes exceed their symbols', if it is in cents or thousandths; or else 1."""
    named = spelt.to_numpy(zero_copy_only=False)
    return next((unit for unit in _STRIKE_UNITS if np.mean(np.isclose(strikes, unit * named)) > 0.5), 1)


def contradictions(spelt: Mapping[str, Column], terms: Mapping[str, Array]) -> dict[str, Mask]:
    """For each term in both, the rows where they differ. Underlyings are not compared, since roots are not tickers."""
    found = {}
    if "kind" in terms and "kind" in spelt:
        is_call = pc.starts_with(spelt["kind"], "C")
        opposite = pc.if_else(is_call, "put", "call").cast(pa.large_string())
        differs = pc.equal(opposite, pa.array(terms["kind"], pa.large_string(), from_pandas=True))
        found["kind"] = np.asarray(differs.fill_null(False))
    if "strike" in terms and "strike" in spelt:
        # A column may be rounded to cents, or have been a float32.
        gap = np.abs(spelt["strike"].to_numpy(zero_copy_only=False) - terms["strike"])
        found["strike"] = gap > np.minimum(0.0051, 0.01 * terms["strike"]) + 1e-6 * terms["strike"]
    if "expiration" in terms and "expiration" in spelt:
        found["expiration"] = _days_apart(spelt["expiration"], terms["expiration"]) > _MOST_APART
    return found


def _days_apart(spelt: Column, days: Array) -> Array:
    return np.abs(spelt.to_numpy(zero_copy_only=False) - days)
