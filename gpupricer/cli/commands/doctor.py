"""`gpupricer doctor`."""

import platform
from collections.abc import Iterator

import numpy as np

import gpupricer as gp
from gpupricer.backends import usable_cores
from gpupricer.cli.commands.samples import METHODS, sample_batch
from gpupricer.cli.terminal import printable

_PACKAGES = ("numpy", "scipy", "numba", "pandas", "pyarrow", "cupy-cuda12x", "cupy-cuda13x", "dask", "matplotlib")


def doctor() -> None:
    """Show what is installed, which backends work here, and why the others do not."""
    for topic, finding in _findings():
        print(f"{topic:<10} {printable(finding)}", flush=True)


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


def describe_cpu() -> str:
    try:
        from llvmlite import binding

        name = binding.get_host_cpu_name()
        features = binding.get_host_cpu_features()
    except (ImportError, RuntimeError):
        return f"{platform.machine()}, {usable_cores()} threads, vector width unknown"
    bits = 512 if features.get("avx512f") else 256 if features.get("avx") else 128
    return f"{name}, {usable_cores()} threads, {bits}-bit vectors"


def describe_device() -> str:
    try:
        import cupy

        device = cupy.cuda.Device()
        name = cupy.cuda.runtime.getDeviceProperties(device.id)["name"].decode()
        free, total = (size / 2**30 for size in cupy.cuda.runtime.memGetInfo())
        return f"{name}, sm_{device.compute_capability}, {free:.1f} of {total:.1f} GiB free"
    except Exception:  # the line on the cupy backend gives the reason
        return "none"
