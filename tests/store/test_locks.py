import errno
import os

import pytest

from dipy_spanreg.store.locks import locked


def test_a_second_run_is_refused_and_the_file_stays(tmp_path):
    path = tmp_path / "lock"
    with locked(path), pytest.raises(OSError, match="Another run"), locked(path):
        pass
    assert path.exists() or os.name == "nt"
    with locked(path):
        pass


@pytest.mark.skipif(os.name != "posix", reason="needs flock")
def test_a_stale_handle_is_not_taken_for_a_file_system_without_locks(
    tmp_path, monkeypatch
):
    def stale(*_):
        raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))

    monkeypatch.setattr("fcntl.flock", stale)
    with pytest.raises(OSError), locked(tmp_path / "lock"):
        pass
