import os

import pytest
from helpers import MAIN, python

CODE = """
import numpy as np
from dipy_spanreg.relaxometry.decays import predict_decays
print(predict_decays(np.ones((1, 1, 1)), np.zeros(1, int), np.ones((1, 1)))[0, 0])
"""
FULL = """
import errno, numba.core.caching as caching
def full(*_):
    raise OSError(errno.EDQUOT, "Disk quota exceeded")
caching.IndexDataCacheFile._open_for_write = full
"""


def run(folder, before="", **variables):
    env = os.environ | {"NUMBA_CACHE_DIR": str(folder), **variables}
    result = python(before + CODE, env=env)
    assert result.stdout == "1.0\n", result.stderr
    return result.stderr


def flip_a_bit(content):
    middle = len(content) // 3
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.slow
def test_damaged_code_is_compiled_again_and_mended(tmp_path):
    run(tmp_path)
    for ending, damage in [("nbi", lambda _: b""), ("nbc", flip_a_bit)]:
        (path,) = tmp_path.rglob(f"*.{ending}")
        path.write_bytes(damage(path.read_bytes()))
        assert "Compiling" in run(tmp_path)
    assert run(tmp_path) == ""


@pytest.mark.slow
def test_a_full_cache_only_costs_time(tmp_path):
    assert "could not be saved" in run(tmp_path, FULL)


@pytest.mark.slow
def test_two_kinds_of_processor_share_no_file(tmp_path):
    run(tmp_path), run(tmp_path, NUMBA_CPU_NAME="generic")
    assert len(list(tmp_path.rglob("*.nbi"))) == 2


@pytest.mark.slow
def test_a_read_only_cache_is_used_and_left_alone(tmp_path):
    """The tests may run as root, whom no permission stops."""
    read_only = f"""
import os, tempfile
usual = os.open
def refuse(path, flags, *rest, **more):
    if {str(tmp_path)!r} in str(path) and flags & (os.O_RDWR | os.O_WRONLY):
        raise OSError(30, "Read-only file system")
    return usual(path, flags, *rest, **more)
os.open = refuse
"""
    assert "To keep them, set NUMBA_CACHE_DIR" in run(tmp_path, read_only)
    assert not list(tmp_path.rglob("*.nbi"))
    run(tmp_path)
    assert run(tmp_path, read_only) == ""


@pytest.mark.slow
def test_without_a_home_folder(scan, tmp_path):
    homeless = """
import os, pwd
def nobody(_): raise KeyError
pwd.getpwuid = nobody
del os.environ["XDG_CACHE_HOME"]
os.environ.pop("HOME", None)
"""
    pytest.importorskip("pwd")
    (tmp_path / "here").mkdir()
    flags = ["--no_report", "--out_dir", tmp_path / "out"]
    done = python(homeless + MAIN, *scan, *flags, cwd=tmp_path / "here")
    assert done.returncode == 0, done.stderr
    assert not list((tmp_path / "here").iterdir())


@pytest.mark.slow
@pytest.mark.parametrize(
    ("before", "cause"),
    [
        (
            "import os; os.environ['NUMBA_DISABLE_JIT'] = '1'",
            "NUMBA_DISABLE_JIT is set",
        ),
        (
            "from dipy_spanreg.inverse import blocks; del blocks.ir",
            'pip install "numba<',
        ),
    ],
)
def test_what_stops_the_compiler_is_named(scan, tmp_path, before, cause):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "code")}
    done = python(f"{before}\n{MAIN}", *scan, "--n_jobs", 1, env=env, cwd=tmp_path)
    assert cause in done.stderr
    assert "Traceback" not in done.stderr
