"""The language of lane programs: plain Python over values that hold one number from each of several contracts.

Called as it stands, a program runs on numpy, where a value is a whole array. Called on symbols, it writes itself out
through a backend's `Emitter`, for which a value is a SIMD pack or one float of a CUDA thread.

A routine is such a program for one problem, such as a smile, and its lanes take the turns of a `span` instead.

- Lanes cannot branch apart. Choose with `where`, and give `if` and `while` only `any_lane(...)` or a comparison of
  whole numbers. Join conditions with `&` and `|`.
- A function that loops or branches on anything but constants is marked `@traced`. A variable that such a block
  changes is set before it, to a value of the same form; one that the block introduces ends with it.
- Such a block changes only variables and `Rows`: no list, dictionary, array or attribute.
- There is no `break`, `continue`, early `return`, `try` or `with`, and no `+=` of reals.
- A variable that outlives a `span` only gathers its turns; see spans.py.

What breaks those rules is refused with its file and line when the program is compiled. Three more cannot be checked:

- A lane's result must not depend on the other lanes, for they may make it go round a loop that it has finished.
- No turn of a `span` may read what another writes.
- An index must lie within its rows.
"""

from gpupricer.lanes.duals import Dual, as_dual, like, plain, slope_of, value_of, variables
from gpupricer.lanes.functions import density, mills_ratio, polynomial, scaled_cdf
from gpupricer.lanes.groups import by_group
from gpupricer.lanes.memory import Rows, outgrow, room, scratch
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
from gpupricer.lanes.spans import greatest, smallest, span, summed
from gpupricer.lanes.symbols import is_compiling
from gpupricer.lanes.tracing import traced
from gpupricer.lanes.values import Flags, Index, Real

__all__ = [
    "Dual",
    "Flags",
    "Index",
    "Real",
    "Rows",
    "any_lane",
    "as_dual",
    "by_group",
    "clamped",
    "density",
    "exp",
    "filled",
    "floor",
    "greatest",
    "highest",
    "is_compiling",
    "is_nan",
    "larger",
    "like",
    "log",
    "lookup",
    "mills_ratio",
    "outgrow",
    "plain",
    "polynomial",
    "real",
    "room",
    "scaled_cdf",
    "scratch",
    "seldom",
    "slope_of",
    "smaller",
    "smallest",
    "span",
    "sqrt",
    "summed",
    "traced",
    "value_of",
    "variables",
    "where",
]
