"""Which of a spot, a yield and a forward each row is priced from."""

from collections.abc import Iterator, Mapping

import numpy as np

from gpupricer.arrays import Array, Ints
from gpupricer.chains.inputs.rows import as_floats, on_rows
from gpupricer.model.curves import Curves
from gpupricer.model.terms import PAID


def by_underlying(terms: Mapping[str, Array], count: int) -> Iterator[tuple[Ints, dict[str, Array]]]:
    """Sorts rows into those with a yield, those with a spot and a forward, and those on a future; each for one call.

    Of a yield and a forward the yield wins. A forward that is the spot itself is a future.
    """
    if "forward" not in terms or not count:
        yield np.arange(count), {name: given for name, given in terms.items() if name != "forward"}
        return
    spot, forward = (as_floats(terms.get(name, np.nan), count) for name in ("spot", "forward"))
    yields = terms.get("dividend_yield", np.nan)
    has_yield = ~np.isnan(
        np.broadcast_to(yields.points[..., 0, 1], count) if isinstance(yields, Curves) else as_floats(yields, count)
    )
    pays = terms.keys() & set(PAID)
    is_future = (np.isnan(spot) & ~np.isnan(forward)) | ((spot == forward) & ~has_yield & (not pays))
    is_future |= "spot" not in terms
    by_yield = ~is_future & has_yield
    for chosen, left_out in (
        (by_yield, {"forward"}),
        (~by_yield & ~is_future, {"dividend_yield"}),
        (is_future, {"spot", "dividend_yield"}),
    ):
        if chosen.any():
            kept, rows = {name: given for name, given in terms.items() if name not in left_out}, np.flatnonzero(chosen)
            yield rows, kept if chosen.all() else on_rows(kept, rows)
