"""What the benchmarks share: the reference tables of the tests, a timer and a table printer."""

import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from tables import at_expiry, error, scale_free, table, terms_of, unit_of

__all__ = ["at_expiry", "error", "print_table", "scale_free", "table", "terms_of", "time_ratio", "timed", "unit_of"]


def timed(call, repeats=5):
    """The result and the median time of a call that has already run once."""
    result, seconds = call(), []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - start)
    return result, sorted(seconds)[repeats // 2]


def time_ratio(slow, fast, repeats=15):
    """The median ratio over runs that alternate, so that a busy spell of the machine hits both alike."""
    ratios = sorted(timed(slow, 1)[1] / timed(fast, 1)[1] for _ in range(repeats))
    return ratios[repeats // 2]


def print_table(header, rows):
    """A Markdown table, each row printed as soon as it is measured."""
    print(f"\n| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
