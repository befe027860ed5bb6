"""CUDA C, a file for each march. NVRTC compiles it at first use."""
