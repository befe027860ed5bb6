"""The language of lane programs: plain Python over values that hold one number from each of several contracts.

Called as it stands, a program runs on numpy, where a value is a whole array. Called on symbols, it writes itself out
through a backend's `Emitter`, for which a value is a SIMD pack or one float of a CUDA thread.

- Lanes cannot branch apart. Choose with `where`, and give `if` and `while` only `any_lane(...)` or whole numbers.
- A function that loops or branches on anything but constants is marked `@traced`. A variable that such a block
  changes is set before it, to a value of the same form. There is no `break`, early `return` or `+=`.
- A lane's result must not depend on the other lanes, for they may make it go round a loop that it has finished.
"""

from gpupricer.lanes.duals import Dual, as_dual, like, plain, value_of, variables
from gpupricer.lanes.functions import chance, density, mills_ratio, polynomial
from gpupricer.lanes.groups import by_group
from gpupricer.lanes.memory import Rows, greatest, scratch, span, summed
from gpupricer.lanes.primitives import (
    any_lane,
    clamped,
    exp,
    filled,
    floor,
    highest,
    is_nan,
    larger,
    log,
    lookup,
    real,
    seldom,
    smaller,
    sqrt,
    where,
)
from gpupricer.lanes.symbols import Flags, Index, Real
from gpupricer.lanes.tracing import traced

__all__ = [
    "Dual",
    "Flags",
    "Index",
    "Real",
    "Rows",
    "any_lane",
    "as_dual",
    "by_group",
    "chance",
    "clamped",
    "density",
    "exp",
    "filled",
    "floor",
    "greatest",
    "highest",
    "is_nan",
    "larger",
    "like",
    "log",
    "lookup",
    "mills_ratio",
    "plain",
    "polynomial",
    "real",
    "scratch",
    "seldom",
    "smaller",
    "span",
    "sqrt",
    "summed",
    "traced",
    "value_of",
    "variables",
    "where",
]
