"""Runs a program that prices one put, in a process of its own."""

import os
import subprocess
import sys

PUT = {"kind": "put", "spot": 10, "strike": 10, "expiry": 0.25, "volatility": 0.4, "rate": 0.1}
VALUE = 0.692299  # Wilmott, Dewynne and Howison's American put, recomputed


def run_python(program, **environment):
    program = f"import gpupricer as gp, numpy as np, os, sys\nPUT = {PUT}\n{program}"
    run = subprocess.run(
        [sys.executable, "-c", program], env=os.environ | environment, capture_output=True, text=True, timeout=200
    )
    assert run.returncode == 0, run.stderr
    return run.stdout
