"""What a call returns. The arrays are typed as numpy's, but are CuPy's or Dask's if the terms were."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any, ClassVar, TypeAlias, cast

import numpy as np
from numpy.typing import NDArray

from gpupricer.arrays import Array, Mask, Objects, on_host
from gpupricer.status import Failure, Status

if TYPE_CHECKING:
    import pandas as pd

# As with typeshed's MaybeNone, a checker sees the array and does not ask for a test that the Greeks were requested.
_Greek: TypeAlias = NDArray[np.float64] | Any
GREEKS = ("delta", "gamma", "vega", "theta", "rho")
HIGHER_ORDER_GREEKS = ("vanna", "volga", "charm", "exercise_now")
_PER_POINT = {"vega": 100, "rho": 100, "vanna": 100, "volga": 100**2}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _BaseResult:
    _answer: ClassVar[str]

    delta: _Greek = None
    gamma: _Greek = None
    vega: _Greek = None
    theta: _Greek = None
    rho: _Greek = None
    vanna: _Greek = None
    volga: _Greek = None
    charm: _Greek = None
    exercise_now: Mask | Any = None
    status: NDArray[np.int8]
    backend: str
    _failures: Sequence[Failure] = ()
    _lazy_message: Objects | None = None

    def __repr__(self) -> str:
        names = [name for name in (self._answer, *GREEKS, *HIGHER_ORDER_GREEKS) if getattr(self, name) is not None]
        parts = [f"{name}={_shown(getattr(self, name))}" for name in names]
        if self._lazy_message is None:
            codes, counts = np.unique(on_host(self.status), return_counts=True)
            listed = [
                f"{count:,} " * (self.status.size > 1) + Status(code).name
                for code, count in zip(codes, counts, strict=True)
            ]
            parts.append(f"status={' + '.join(listed) or 'none'}")
        return f"{type(self).__name__}({', '.join(parts)}, backend={self.backend!r})"

    @property
    def ok(self) -> Mask:
        return cast(Mask, self.status == Status.OK.value)

    @cached_property
    def message(self) -> Objects:
        """The cause and the remedy for each contract that is not OK, and "" for the others."""
        if self._lazy_message is not None:
            return self._lazy_message
        messages = np.full(self.status.size, "", dtype=object)
        for failure in map(Failure.on_host, reversed(self._failures)):  # the first reason found is the one that stays
            messages[failure.rows] = failure.messages()
        return messages.reshape(self.status.shape)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each contract, in C order, with the status as its lower-case name. A lazy result is computed."""
        import pandas as pd

        numbers = {name: getattr(self, name) for name in (self._answer, *GREEKS, *HIGHER_ORDER_GREEKS)}
        columns = {name: on_host(values).ravel() for name, values in numbers.items() if values is not None}
        columns["status"] = on_host(self.status).ravel()
        messages = None if self._lazy_message is None else self._lazy_message.ravel()
        if messages is not None:
            import dask

            columns, messages = dask.compute(columns, messages)
        return pd.DataFrame(columns | status_columns(columns["status"], self.message if messages is None else messages))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(_BaseResult):
    """Prices in the broadcast shape of the terms.

    Attributes:
        price: NaN wherever `status` is neither `Status.OK` nor `Status.POOR_FIT`.
        delta, gamma, vega, theta, rho: `None` unless they were asked for. Theta is per year of calendar time, and
            vega and rho are per 1.00.
        vanna, volga, charm: with `greeks="all"`, the slopes of delta and vega in the volatility, and of delta in time.
        exercise_now: with `greeks="all"`, whether it is best to exercise at once.
        status: a `Status` code for each contract.
        backend: the name of the backend that ran.
    """

    price: NDArray[np.float64]

    _answer = "price"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ImpliedResult(_BaseResult):
    """Like `Result`, with `volatility` in the place of `price`. The Greeks are those at that volatility."""

    volatility: NDArray[np.float64]

    _answer = "volatility"


def status_columns(status: NDArray[np.int8], messages: Objects) -> dict[str, Array]:
    """`status` and `message` as pandas' own arrays of text."""
    import pandas as pd

    names, no_message = _constant_texts()
    # Most messages are empty, and converting that one string for every row would cost more than pricing does.
    rows = np.flatnonzero((messages := messages.ravel()).astype(bool))
    places = np.zeros(len(status), dtype=np.intp)
    places[rows] = np.arange(1, len(rows) + 1)
    texts = pd.array(["", *messages[rows]], dtype=names.dtype) if len(rows) else no_message
    return {"status": names.take(status), "message": texts.take(places)}


@cache
def _constant_texts() -> tuple[Array, Array]:
    import pandas as pd

    return pd.Series([status.name.lower() for status in Status]).array, pd.Series([""]).array


def _shown(values: Array) -> str:
    if hasattr(values, "dask"):
        return repr(values)
    return np.array2string(np.asarray(on_host(values)), separator=", ", threshold=12, max_line_width=1000).replace(
        "\n", ""
    )


def greek_names(greeks: object) -> tuple[str, ...]:
    return (*GREEKS, *HIGHER_ORDER_GREEKS) if greeks == "all" else GREEKS if greeks else ()


def greek_divisors(units: str, days_a_year: Array = 365) -> dict[str, Array]:
    """What turns Greeks per year and per 1.00 into `units`."""
    if units not in ("model", "desk"):
        raise ValueError(f"units is {units!r}; give 'model', or 'desk' for theta per day and vega and rho per point")
    return {"theta": days_a_year, "charm": days_a_year, **_PER_POINT} if units == "desk" else {}
