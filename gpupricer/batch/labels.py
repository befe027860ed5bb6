"""Kinds and exercise styles, from their spellings to their codes."""

import math
from contextlib import suppress
from operator import itemgetter

import numpy as np

from gpupricer.arrays import Array, Ints, Objects
from gpupricer.kernels.outcomes import MISSING_LABEL
from gpupricer.model.terms import LABELS

_FEW, _SLICE = 256, 1 << 18


class Codes(np.ndarray):
    """Labels that are all known and have been encoded already, for a caller that prices the same ones many times."""


class Labels(dict[object, int]):
    """The code of each spelling met so far. Unknown ones get negative codes, so that a message can quote them."""

    def __init__(self, term: str) -> None:
        self._spellings = LABELS[term].codes
        self._unknown: list[object] = []

    def __missing__(self, label: object) -> int:
        text = (label.decode(errors="replace") if isinstance(label, bytes) else str(label)).strip()
        if is_missing(label):
            return MISSING_LABEL
        if (code := self._spellings.get(text.lower())) is None:
            self._unknown.append(text)
            code = MISSING_LABEL - len(self._unknown)
        self[label] = code
        return code

    def unknown(self, codes: Ints) -> Objects:
        return np.array([None, *self._unknown], dtype=object)[np.maximum(MISSING_LABEL - codes, 0)]

    def encode(self, labels: Array) -> Ints:
        if isinstance(labels, str):
            return np.array(self[labels], dtype=np.int8)
        if isinstance(labels, Codes):
            return np.asarray(labels)
        if np.ma.isMA(labels):
            labels = np.where(np.ma.getmaskarray(labels), None, labels.data)  # type: ignore[call-overload]
        is_series = hasattr(labels, "iloc") and labels.ndim == 1
        labels = labels if is_series or isinstance(labels, np.ndarray) else np.array(labels, dtype=object)
        if 0 < labels.size <= _FEW:
            listed = (labels if is_series else labels.ravel()).tolist()
            return np.array(itemgetter(*listed)(self), dtype=np.int16).reshape(labels.shape)
        flat = labels.iloc if is_series else labels.reshape(-1)
        codes = np.empty(labels.size, dtype=np.int8)
        for start in range(0, labels.size, _SLICE):
            part = self._encode_slice(flat[start : start + _SLICE])
            if part.min() < np.iinfo(codes.dtype).min:
                codes = codes.astype(np.int32)
            codes[start : start + _SLICE] = part
        return codes.reshape(labels.shape)

    def _encode_slice(self, labels: Array) -> Ints:
        if not isinstance(labels, np.ndarray):
            positions, distinct = labels.factorize()
            return np.asarray(np.array([*map(self.__getitem__, distinct), MISSING_LABEL]).take(positions))
        with suppress(TypeError):  # pandas' NA cannot be compared
            # Two comparisons settle the usual array, several times faster than looking each label up.
            like_first = labels == labels[:1]
            other = like_first.argmin()
            if like_first[other] or (labels[~like_first] == labels[other : other + 1]).all():
                return np.where(like_first, self[labels[0]], self[labels[other]])
        return np.fromiter(map(self.__getitem__, labels.tolist()), np.int32, len(labels))


def is_missing(value: object) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return value is None or type(value).__name__ == "NAType" or (isinstance(value, float) and math.isnan(value))
