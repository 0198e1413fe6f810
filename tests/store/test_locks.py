import contextlib
import os

import pytest

from dipy_spanreg.store.locks import locked


@pytest.mark.skipif(os.name != "posix", reason="needs flock")
def test_a_lock_on_a_file_that_was_removed_does_not_count(tmp_path, monkeypatch):
    """One run leaves and a third takes the lock, while the second opens the file."""
    import fcntl

    path, real = tmp_path / "lock", fcntl.flock
    with contextlib.ExitStack() as first, contextlib.ExitStack() as third:

        def late(*arguments):
            monkeypatch.setattr(fcntl, "flock", real)
            first.close()
            third.enter_context(locked(path))
            real(*arguments)

        first.enter_context(locked(path))
        monkeypatch.setattr(fcntl, "flock", late)
        with pytest.raises(OSError, match="Another run"), locked(path):
            pass
    assert not path.exists()
