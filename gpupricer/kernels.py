"""In a checkout, lets `gpupricer.kernels` be the folder kernels/ at the top of the repository.

An installed package has that folder beside this file, and Python then ignores the file.
"""

from pathlib import Path

__path__ = [str(Path(__file__).parents[1] / "kernels")]
