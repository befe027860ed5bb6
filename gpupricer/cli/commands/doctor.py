"""`gpupricer doctor`."""

import platform
import time
from collections.abc import Iterator
from typing import Annotated

import numpy as np
from typer import Option

import gpupricer as gp
from gpupricer.cli.commands.samples import METHODS, sample_batch
from gpupricer.cli.terminal import printable
from gpupricer.reports.machine import describe_cpu, describe_device

_PACKAGES = ("numpy", "scipy", "numba", "pandas", "pyarrow", "cupy-cuda12x", "cupy-cuda13x", "dask", "matplotlib")


def doctor(
    compiles: Annotated[
        bool, Option("--compile", help="Also compile every kernel, so that no later run waits.")
    ] = False,
) -> None:
    """Show what is installed, which backends work here, and why the others do not."""
    for topic, finding in _findings():
        print(f"{topic:<10} {printable(finding)}", flush=True)
    if compiles:
        start = time.perf_counter()
        gp.warm_up()
        print(f"{'kernels':<10} ready, after {time.perf_counter() - start:.0f} s")


def _findings() -> Iterator[tuple[str, str]]:
    yield "gpupricer", f"{gp.__version__} on Python {platform.python_version()}, {platform.system()}"
    yield "packages", ", ".join(filter(None, map(_version, _PACKAGES)))
    yield "cpu", describe_cpu()
    yield "device", describe_device()
    terms = sample_batch(8, with_dividends=True)
    expected = [gp.price(**terms, method=method, backend="numpy").price for method in METHODS.values()]
    yield "numpy", "works, and is the reference for the others"
    for backend in ("numba", "cupy"):
        try:
            found = [gp.price(**terms, method=method, backend=backend).price for method in METHODS.values()]
        except RuntimeError as error:
            yield backend, f"unavailable: {error}"
            continue
        gap = np.max(np.abs(np.subtract(found, expected)) / np.maximum(terms["spot"], terms["strike"]))
        yield backend, f"{'works' if gap < 1e-9 else 'WRONG'}: within {gap:.0e} of numpy in {len(METHODS)} methods"


def _version(package: str) -> str | None:
    from importlib import metadata  # every command loads this module

    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return None
