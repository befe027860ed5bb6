"""The CUDA sources, as NVRTC gets them."""

import re
from importlib import resources
from typing import Any, NamedTuple, TypeAlias

from gpupricer.backends.plans import NEVER, SLACK, TINY

RawKernel: TypeAlias = Any  # CuPy's, which has no types
LANES, WARPS = 32, 2
OPTIONS = ("--std=c++17",)


class Variant(NamedTuple):
    """A kernel with the sizes and switches that it is compiled for."""

    name: str
    constants: tuple[tuple[str, int], ...]

    def source(self) -> str:
        """One text with its headers, so that CuPy's disk cache notices a change in any of them."""
        constants = {"WARPS": WARPS, "NEVER": NEVER, "TINY": TINY, "SLACK": SLACK} | dict(self.constants)
        return "".join(f"#define {name} ({value!r})\n" for name, value in constants.items()) + _text(f"{self.name}.cu")


def variant(name: str, **constants: int) -> Variant:
    return Variant(name, tuple((constant.upper(), int(value)) for constant, value in constants.items()))


def _text(name: str) -> str:
    text = resources.files("gpupricer.kernels.cuda").joinpath(name).read_text(encoding="utf-8")
    return re.sub(r'(?m)^#include "(.+)"$', lambda included: _text(included[1]), text)
