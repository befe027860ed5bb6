"""The host's part of the default method: it sorts, launches, and finishes the few contracts that the kernels leave."""
