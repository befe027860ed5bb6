"""The chain functions: a frame goes in, and the same type of frame comes out with more columns."""

import inspect
from collections.abc import Mapping
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from gpupricer.chains import ChainError
from gpupricer.chains.inputs import TERMS, Inputs
from gpupricer.pricing import price
from gpupricer.result import Result, Status, greek_divisors

Frame = TypeVar("Frame")


def price_chain(chain: Frame, **options: Any) -> Frame:
    """Prices each row of a pandas, Polars or Arrow frame, and adds `price`, `status` and `message`.

    A term comes from its keyword, or else from its column. A row that cannot be priced keeps its place, with NaN and
    the reason. An input column with the name of an added one is kept as `input_<name>`.

    Args:
        chain: a frame such as `read_chain` returns.
        **options: the terms and options of `price`, with these additions. A numeric term may name a column.
            `as_of` and `expiration` may stand in for `expiry`. `rate` may be a curve, as in `{"3m": 0.04, 2: 0.035}`.
            `dividends` may use ex-dates, and may be a mapping by symbol or a file. `units="desk"` gives theta per
            day, and vega and rho per point.

    Example:
        >>> import gpupricer as gp, pandas as pd
        >>> chain = pd.DataFrame({"kind": ["call", "put"], "strike": 100, "expiry": 0.5, "volatility": [0.2, None]})
        >>> gp.price_chain(chain, spot=100, rate=0.04).status.tolist()
        ['ok', 'missing_input']
    """
    return apply(Pricing, chain, options)


class Pricing:
    """One job on a chain, checked once against its columns and then run on any number of its rows."""

    function: Any = staticmethod(price)
    needed: tuple[str, ...] = ("kind", "spot", "strike", "expiry", "volatility", "rate")

    def __init__(self, sample: pd.DataFrame, options: Mapping[str, Any]) -> None:
        options = dict(options)
        self.divisors = greek_divisors(options.pop("units", "model"))
        renamed = sample.attrs.get("columns", {})  # so that a keyword can use the file's own name for a column
        terms = {name: options.pop(name) for name in TERMS if name in options}
        terms |= {
            name: renamed[v] for name, v in terms.items() if isinstance(v, str) and v in renamed and v not in sample
        }
        if unknown := options.keys() - inspect.signature(self.function).parameters.keys():
            raise TypeError(f"{min(unknown)!r} is not a term or an option of a chain; see help(gpupricer.price_chain)")
        self.options = {"errors": "coerce"} | options
        self.inputs = Inputs(list(sample.columns), terms, self.needed)
        self.backends: set[str] = set()

    def added(self, chain: pd.DataFrame) -> pd.DataFrame:
        """The new columns for these rows."""
        return self._columns(self.function(**self.inputs.terms(chain), **self.options), chain)

    def __call__(self, chain: pd.DataFrame) -> pd.DataFrame:
        added = self.added(chain)
        return pd.concat([chain.rename(columns=displaced(chain.columns, added.columns)), added], axis=1)

    def _columns(self, result: Result, chain: pd.DataFrame) -> pd.DataFrame:
        if result.status.shape != (len(chain),):
            raise ChainError(f"the terms have the shape {result.status.shape}; give one value, or one for each row")
        self.backends.add(result.backend)
        added = result.to_frame()
        added = added.assign(**{name: added[name] / by for name, by in self.divisors.items() if name in added})
        if "read_error" in chain:  # the reader knows the line and the cell behind a missing number
            lacks_input = np.isin(result.status, (Status.MISSING_INPUT, Status.NO_QUOTE))
            was_unreadable = lacks_input & chain["read_error"].notna().to_numpy()
            added.loc[was_unreadable, "message"] = chain["read_error"].to_numpy()[was_unreadable]
            added.loc[was_unreadable, "status"] = Status.INVALID_INPUT.name.lower()
        return added.set_axis(chain.index)


def apply(job: type[Pricing], chain: Frame, options: Mapping[str, Any]) -> Frame:
    if isinstance(chain, pd.DataFrame):
        result = job(chain, options)(chain)
        result.attrs = chain.attrs
        return cast(Frame, result)
    import narwhals as nw

    try:
        frame = nw.from_native(chain, eager_only=True)
    except TypeError:
        raise TypeError(f"chain is a {type(chain).__name__}; give a frame, such as read_chain(path) returns") from None
    rows = frame.to_pandas()
    added = job(rows, options).added(rows)
    backend = nw.get_native_namespace(frame)
    columns = [
        nw.new_series(name, values.to_numpy(), backend=backend)
        if values.dtype == np.float64
        else nw.new_series(name, values.tolist(), nw.String(), backend=backend)
        for name, values in added.items()
    ]
    return cast(Frame, frame.rename(displaced(frame.columns, added.columns)).with_columns(columns).to_native())


def displaced(names: Any, added: Any) -> dict[str, str]:
    """New names for the input columns that have the names of added ones."""
    renamed = {}
    for name in (name for name in added if name in names):
        renamed[name] = f"input_{name}"
        while renamed[name] in names:
            renamed[name] = f"input_{renamed[name]}"
    return renamed
