"""`gpupricer bench`."""

import time
from typing import Annotated, Any

import numpy as np
from typer import Option

import gpupricer as gp
from gpupricer.arrays import Floats
from gpupricer.cli.commands.samples import METHODS, sample_batch
from gpupricer.cli.flags import THREADS, taking
from gpupricer.cli.terminal import say
from gpupricer.reports.machine import describe_cpu, describe_device

_CHECKED, _MOST = 32, 1 << 21


@taking(THREADS)
def bench(
    seconds: Annotated[float, Option(help="Each batch grows until it takes this long.", min=0)] = 0.5,
    **flags: int | None,
) -> None:
    """Time each method on each backend here, as a Markdown table to paste into a report."""
    terms = sample_batch(_CHECKED)
    truth = gp.price(**terms, tolerance=1e-7).price
    print(f"gpupricer {gp.__version__}; CPU: {describe_cpu()}; GPU: {describe_device()}\n")
    print("| Method | Backend | Batch | Contracts per second | Largest error |\n| --- | --- | --- | --- | --- |")
    for backend in ("cupy", "numba", "numpy"):
        try:
            for name, method in METHODS.items():
                count, rate, prices = _measure(seconds, method=method, backend=backend, **flags)
                error = np.max(np.abs(prices[:_CHECKED] - truth) / np.maximum(terms["spot"], terms["strike"]))
                path = "" if backend != "cupy" else ", gtsv" if "projection" in name else ", fused"
                print(f"| {name} | {backend}{path} | {count:,} | {rate:,.0f} | {error:.1e} |", flush=True)
        except RuntimeError as error:
            say(f"left out: {error}")
    print(f"\nTimes are of the whole call. Errors are over max(spot, strike), on the first {_CHECKED} contracts.")


def _measure(seconds: float, **options: Any) -> tuple[int, float, Floats]:
    count = _CHECKED
    gp.price(**sample_batch(1), **options)  # compiles
    while True:
        terms, start = sample_batch(count), time.perf_counter()
        prices = gp.price(**terms, **options).price
        elapsed = time.perf_counter() - start
        if elapsed >= seconds or count >= _MOST:
            return count, count / elapsed, prices
        count *= 4 if elapsed < seconds / 4 else 2
