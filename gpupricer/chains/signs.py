"""Calls and puts as a number."""

import numpy as np

from gpupricer.arrays import Array, Floats
from gpupricer.batch.labels import Labels
from gpupricer.model.payoffs import Kind


def signs_of(kinds: Array) -> Floats:
    """1 for a call, -1 for a put, and 0 for anything else."""
    codes = Labels("kind").encode(kinds)
    return np.where(codes == Kind.CALL, 1.0, np.where(codes == Kind.PUT, -1.0, 0.0))
