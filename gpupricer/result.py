"""What a call returns: the numbers, a status for each contract, and the reason for each NaN."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpupricer.contracts import Array, Ints, Mask

if TYPE_CHECKING:
    import pandas as pd

GREEKS = ("delta", "gamma", "vega", "theta", "rho")


class Status(IntEnum):
    """Why a contract has no number, or `OK` if it has one."""

    OK = 0
    MISSING_INPUT = 1
    INVALID_INPUT = 2
    EXPIRED = 3
    UNSUPPORTED = 4
    UNSTABLE = 5
    NOT_CONVERGED = 6
    NO_QUOTE = 7
    BELOW_BOUND = 8
    ABOVE_BOUND = 9
    INDETERMINATE = 10


class Failure(NamedTuple):
    """Contracts that failed for one reason. Their messages are only formatted when somebody reads them."""

    rows: Ints
    status: Status
    template: str
    details: Mapping[str, NDArray[Any]]

    def message(self, index: int) -> str:
        return self.template.format(**{name: values.item(index) for name, values in self.details.items()})


class Failures(list[Failure]):
    def add(self, rows: Ints, failed: Mask, status: Status, template: str, **details: Any) -> None:
        """Records the `rows` that `failed`. Each detail is a field of `template`, with a value for every row."""
        if failed.any():
            kept = {name: np.broadcast_to(values, failed.shape)[failed] for name, values in details.items()}
            self.append(Failure(rows[failed], status, template, kept))

    def raise_first(self, shape: tuple[int, ...], statuses: Collection[Status] = tuple(Status)) -> None:
        if not (raising := [failure for failure in self if failure.status in statuses]):
            return
        failure = min(raising, key=lambda failure: int(failure.rows.min()))
        index = int(failure.rows.argmin())
        position = tuple(int(axis) for axis in np.unravel_index(failure.rows[index], shape or (1,)))
        contract = position[0] if len(position) == 1 else position
        hint = " To price the other contracts, pass errors='coerce'." if np.prod(shape) > 1 else ""
        raise ValueError(f"contract {contract}: {failure.message(index)}.{hint}")


@dataclass(frozen=True, kw_only=True, eq=False)
class _Outcome:
    _answer: ClassVar[str]

    delta: Array = None
    gamma: Array = None
    vega: Array = None
    theta: Array = None
    rho: Array = None
    status: Array
    backend: str
    _failures: Sequence[Failure] = field(default=(), repr=False)
    _lazy_message: Array = field(default=None, repr=False)

    @property
    def ok(self) -> Array:
        return self.status == Status.OK.value

    @cached_property
    def message(self) -> Array:
        """The cause and the remedy for each contract that is not OK, and "" for the others."""
        if self._lazy_message is not None:
            return self._lazy_message
        messages = np.full(self.status.size, "", dtype=object)
        for failure in reversed(self._failures):  # the first reason found is the one that stays
            messages[failure.rows] = [failure.message(index) for index in range(len(failure.rows))]
        return messages.reshape(self.status.shape)

    def to_frame(self) -> "pd.DataFrame":
        """One row for each contract, in C order, with the status as its lower-case name. A lazy result is computed."""
        import pandas as pd

        numbers = {name: getattr(self, name) for name in (self._answer, *GREEKS)}
        columns = {name: on_host(values).ravel() for name, values in numbers.items() if values is not None}
        columns["status"] = on_host(self.status).ravel()
        messages = None if self._lazy_message is None else self._lazy_message.ravel()
        if messages is not None:
            import dask

            columns, messages = dask.compute(columns, messages)
        frame = pd.DataFrame(columns)
        frame["status"] = pd.Series([status.name.lower() for status in Status]).array.take(columns["status"])
        # Most messages are empty, and converting that one string for every row would cost more than pricing does.
        failed = np.flatnonzero(columns["status"])
        texts = (self.message.ravel() if messages is None else messages)[failed] if len(failed) else []
        index = np.zeros(len(frame), dtype=np.intp)
        index[failed] = np.arange(1, len(failed) + 1)
        frame["message"] = pd.Series(["", *texts]).array.take(index)
        return frame


@dataclass(frozen=True, kw_only=True, eq=False)
class Result(_Outcome):
    """Prices in the broadcast shape of the terms.

    Attributes:
        price: NaN wherever `status` is not `Status.OK`.
        delta, gamma, vega, theta, rho: `None` unless they were asked for. Theta is per year of calendar time, and
            vega and rho are per 1.00.
        status: a `Status` code for each contract.
        backend: the name of the backend that ran.
    """

    price: Array

    _answer = "price"


@dataclass(frozen=True, kw_only=True, eq=False)
class ImpliedResult(_Outcome):
    """Like `Result`, with `volatility` in the place of `price`. The Greeks are those at that volatility."""

    volatility: Array

    _answer = "volatility"


def greek_divisors(units: str) -> dict[str, float]:
    """What turns Greeks per year and per 1.00 into `units`."""
    if units not in ("model", "desk"):
        raise ValueError(f"units is {units!r}; give 'model', or 'desk' for theta per day and vega and rho per point")
    return {"theta": 365, "vega": 100, "rho": 100} if units == "desk" else {}


def is_on_device(values: object) -> bool:
    return type(values).__module__.partition(".")[0] == "cupy"


def on_host(values: Any) -> Any:
    return values.get() if is_on_device(values) else values
