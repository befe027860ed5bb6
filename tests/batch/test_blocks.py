"""Limits, interrupts, threads and forks."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from batches import mixed_batch
from processes import PUT, VALUE, run_python

import gpupricer as gp


def test_too_many_dates_are_refused():
    with pytest.raises(ValueError, match="at most 10,000"):
        gp.price(**PUT, dividends=np.broadcast_to([0.1, 0.01], (10**9, 2)))


@pytest.mark.parametrize(
    ("threads", "small", "large", "count"),
    [
        (1, "Binomial(30_000)", "Binomial(30_000)", 10**6),
        (2, "Binomial(30_000)", "Binomial(30_000)", 10**6),
        (1, "Implicit(50_000, 1)", "Implicit(50_000, 10**7)", 16),
        (2, "Implicit(50_000, 1)", "Implicit(50_000, 10**7)", 64),
    ],
)
def test_an_interrupt_stops_a_batch_that_would_take_hours(threads, small, large, count):
    program = f"""
import signal, threading
terms = PUT | dict(threads={threads})
gp.price(**terms | dict(spot=np.full(16, 10.0)), method=gp.{small})
threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
try:
    gp.price(**terms | dict(spot=np.full({count}, 10.0)), method=gp.{large})
except KeyboardInterrupt:
    print("stopped")
"""
    assert run_python(program) == "stopped\n"


def test_calls_from_many_threads():
    batches = [mixed_batch(40, seed) for seed in range(8)]
    with ThreadPoolExecutor(8) as pool:
        together = list(pool.map(lambda terms: gp.price(**terms, tolerance=1e-4).price, batches))
    assert np.array_equal(together, [gp.price(**terms, tolerance=1e-4).price for terms in batches])


def test_calls_after_a_fork():
    program = """
terms = PUT | dict(spot=np.full(256, 10.0), method="binomial", threads=2)
gp.price(**terms)
if (child := os.fork()) == 0:
    print(gp.price(**terms).price[-1], flush=True)
    os._exit(0)
os.waitpid(child, 0)
"""
    assert float(run_python(program)) == pytest.approx(VALUE, abs=1e-3)
