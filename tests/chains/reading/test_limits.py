"""Files that would use up the memory."""

import gzip

from processes import run_python


def test_a_gzip_bomb_is_refused_under_a_memory_cap(tmp_path):
    (tmp_path / "bomb.csv.gz").write_bytes(gzip.compress(b"put,1,1\n" * (1 << 21)) * 600)
    program = f"""
import resource
resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30))
try:
    gp.read_chain({str(tmp_path / "bomb.csv.gz")!r})
except gp.ChainError as error:
    print(error)
"""
    assert "more than 1 GiB" in run_python(program)
