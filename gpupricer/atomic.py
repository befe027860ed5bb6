"""Writing a file whole or not at all."""

import hashlib
import os
import shutil
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gpupricer.errors import ChainError


@contextmanager
def atomically(path: Path, *, tidies: bool = True) -> Iterator[Path]:
    """A hidden neighbour to write to, which then takes the place of `path` in one step.

    If it `tidies`, it removes any drafts of that file which a killed run left behind.
    """
    target = path.resolve()
    prefix = f".{hashlib.sha256(os.fsencode(target.name)).hexdigest()[:12]}."
    draft = target.with_name(f"{prefix}{uuid.uuid4().hex[:12]}.draft{path.suffix}")
    try:
        for left_over in target.parent.glob(f"{prefix}*.draft*") if tidies else ():
            left_over.unlink(missing_ok=True)
        try:
            if target.exists():  # before it holds anything that only the old file's readers should see
                draft.touch(target.stat().st_mode | stat.S_IRUSR | stat.S_IWUSR)
            yield draft
            if target.exists():
                shutil.copymode(target, draft)
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise ChainError(f"cannot write {path} ({error.strerror or error}); choose another place") from None
