"""Runs a program that prices one put, in a process of its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
PUT = {"kind": "put", "spot": 10, "strike": 10, "expiry": 0.25, "volatility": 0.4, "rate": 0.1}
VALUE = 0.692299  # Wilmott, Dewynne and Howison's American put, recomputed


def copy_package(folder):
    """Lays it out as an installation does."""
    left_out = shutil.ignore_patterns("__pycache__", "kernels", "kernels.py")
    shutil.copytree(ROOT / "gpupricer", folder / "gpupricer", ignore=left_out)
    shutil.copytree(ROOT / "kernels", folder / "gpupricer" / "kernels", ignore=left_out)
    return folder / "gpupricer"


def run_python(program, folder=None, **environment):
    """A package in `folder` comes before the checkout's."""
    program = f"import gpupricer as gp, numpy as np, os, sys\nPUT = {PUT}\n{program}"
    run = subprocess.run(
        [sys.executable, "-c", program],
        cwd=folder,
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert run.returncode == 0, run.stderr
    return run.stdout
