"""Why a contract has no number."""

from collections.abc import Collection, Mapping
from enum import IntEnum
from functools import partial
from string import Formatter
from typing import NamedTuple

import numpy as np

from gpupricer.arrays import Array, Ints, Mask, on_host


class Status(IntEnum):
    """Why a contract has no number, or `OK` if it has one. `POOR_FIT` has one, from a smile that misses its quotes."""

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
    POOR_FIT = 11


class _Formatter(Formatter):
    def format_field(self, value: float, format_spec: str) -> str:
        if format_spec == "fraction":  # as one would type it: 0.20, 0.045
            return np.format_float_positional(value, 8, min_digits=2)
        return format(value, format_spec)


class Failure(NamedTuple):
    """Contracts that failed for one reason. Their messages are only formatted when somebody reads them."""

    rows: Ints
    status: Status
    template: str
    details: Mapping[str, Array]

    def message(self, index: int) -> str:
        details = {name: values[index : index + 1] for name, values in self.details.items()}
        return self._replace(rows=self.rows[:1], details=details).messages()[0]

    def messages(self) -> list[str]:
        details = {name: values.tolist() for name, values in self.details.items() if f"{{{name}" in self.template}
        if not details:
            return [self.template.format()] * len(self.rows)
        fill = partial(_Formatter().format, self.template) if ":fraction}" in self.template else self.template.format
        return [fill(**dict(zip(details, each, strict=True))) for each in zip(*details.values(), strict=True)]

    def on_host(self) -> "Failure":
        details = {name: on_host(values) for name, values in self.details.items()}
        return self._replace(rows=on_host(self.rows), details=details)


class Failures(list[Failure]):
    def add(self, rows: Ints, failed: Mask, status: Status, template: str, **details: Array) -> None:
        """Records the `rows` that `failed`. Each detail is a field of `template`, with a value for every row."""
        if failed.any():
            kept = {name: np.broadcast_to(values, failed.shape)[failed] for name, values in details.items()}
            self.append(Failure(rows[failed], status, template, kept))

    def raise_first(self, shape: tuple[int, ...], statuses: Collection[Status] = tuple(Status)) -> None:
        if not (raising := [failure for failure in self if failure.status in statuses]):
            return
        failure = min(raising, key=lambda failure: int(failure.rows.min())).on_host()
        index = int(failure.rows.argmin())
        position = tuple(int(axis) for axis in np.unravel_index(failure.rows[index], shape or (1,)))
        contract = position[0] if len(position) == 1 else position
        hint = " To price the other contracts, pass errors='coerce'." if np.prod(shape) > 1 else ""
        raise ValueError(f"contract {contract}: {failure.message(index)}.{hint}")
