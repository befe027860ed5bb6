"""What the host does for a batch on a GPU, counted on the tests' emulator. It needs g++, and no device.

The host's time is that of the call less the emulated device's. So it includes the stand-in's own bookkeeping.
"""

import sys
import time
from pathlib import Path

import numpy as np
from timing import print_table, table, terms_of

import gpupricer as gp

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "backends" / "cuda"))
from standin import Machine

machine = Machine()
machine.free_bytes = 1 << 28
sys.modules |= {"cupy": machine.cupy, "cupy.cuda": machine.cupy.cuda}


def traffic(name, count, place):
    rows = table(name).query("kind == 'put' and exercise == 'american'")
    terms = terms_of(rows) | {"price": rows.value.to_numpy()}
    numbers = {
        term: np.resize(values, (count, *values.shape[1:])) for term, values in terms.items() if values.dtype != object
    }
    given = {term: place(values) for term, values in numbers.items() if term != "volatility"}
    for _ in range(3):  # the first are checked against the CPU
        machine.log.clear()
        start, machine.seconds = time.process_time(), 0.0
        gp.implied_volatility(kind="put", **given, greeks=True, backend="cupy")
        seconds = time.process_time() - start - machine.seconds
    up, down = (f"{sum(machine.sizes(way)):,}" for way in ("upload", "download"))
    return up, down, machine.count("launch"), f"{seconds * 1e3:.1f}"


def report():
    for inputs, place in (("CuPy", machine.cupy.asarray), ("numpy", np.asarray)):
        for name in ("vanilla", "dividends"):
            for count in (4_000, 40_000) if inputs == "CuPy" else (4_000,):
                yield inputs, f"{name}.csv", f"{count:,}", *traffic(name, count, place)


if __name__ == "__main__":
    print_table(("Inputs", "Puts of", "Contracts", "Bytes up", "Bytes down", "Launches", "Host ms"), report())
