"""The files that a path, a folder or a pattern stands for."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path

from gpupricer.errors import ChainError


def files_in(patterns: Sequence[str], in_folders: str) -> list[Path]:
    """Each once. `in_folders` is the pattern for the names of a folder's files, at any depth."""
    found: dict[Path, None] = {}
    for pattern in map(os.path.expanduser, patterns):
        if os.path.isdir(pattern):
            pattern = os.path.join(glob.escape(pattern), "**", in_folders)
        elif os.path.isfile(pattern):
            pattern = glob.escape(pattern)
        matches = sorted(glob.glob(pattern, recursive=True))
        if not (files := [Path(match).resolve() for match in matches if not os.path.isdir(match)]):
            raise ChainError(f"no file matches {pattern}; check the path")
        found |= dict.fromkeys(files)
    return list(found)
