import errno
import os

import pytest

from fishidx import RunError
from fishidx.tables.runs import folder

fcntl = pytest.importorskip("fcntl")


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS])
def test_a_folder_without_locks_still_has_one_writer_at_a_time(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    (tmp_path / ".fishidx.lock").touch()
    monkeypatch.setattr(fcntl, "flock", refuse)
    with folder.locked(tmp_path):
        monkeypatch.setattr(folder, "_QUIET_SECONDS", 0)
        monkeypatch.setattr(folder, "_WAIT_SECONDS", 0)
        with pytest.raises(RunError, match=r"delete .*\.fishidx\.busy"), folder.locked(tmp_path):
            pass
    assert os.listdir(tmp_path) == [".fishidx.lock"]  # noqa: PTH208
