"""Which folders and files compiled code is taken from."""

import errno
import os
import random
import stat
import tempfile
import time
from pathlib import Path

import pytest

from knotwise.model.numerics.jit import files

BUILD = "0123456789abcdef"
ENTRY = f"{BUILD}/a.kernel"


def new_process():
    for remembered in (files._folders, files._note_use, files._prune, files._warn_once):
        remembered.cache_clear()


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "chosen"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "own"))
    new_process()
    files.write_entry(ENTRY, b"machine code")
    new_process()
    yield tmp_path / "chosen" / "knotwise"
    new_process()


def test_no_damage_goes_unnoticed(cache, caplog):
    sound, chance = (cache / ENTRY).read_bytes(), random.Random(0)
    assert files.read_entry(ENTRY) == b"machine code"
    for place in range(len(sound)):
        flipped = bytearray(sound)
        flipped[place] ^= 1 << chance.randrange(8)
        for damaged in (sound[:place], flipped):
            (cache / ENTRY).write_bytes(damaged)
            assert files.read_entry(ENTRY) is None
    (cache / BUILD / "b.kernel").write_bytes(sound)
    assert files.read_entry(f"{BUILD}/b.kernel") is None
    assert caplog.text.count("damaged") == 1


def test_a_read_only_cache_is_read_and_what_it_lacks_is_kept_elsewhere(cache, tmp_path, monkeypatch, caplog):
    def refuse(dir):
        if dir == cache:
            raise OSError(errno.EROFS, "Read-only file system")
        return make(dir=dir)

    make = tempfile.TemporaryFile
    monkeypatch.setattr(tempfile, "TemporaryFile", refuse)
    files.write_entry(f"{BUILD}/b.kernel", b"more")
    assert [files.read_entry(f"{BUILD}/{name}.kernel") for name in "ab"] == [b"machine code", b"more"]
    assert [path.name for path in (tmp_path / "own").rglob("*.kernel")] == ["b.kernel"]
    assert not caplog.text


def test_the_chosen_folder_is_readable_by_all_whatever_the_umask(cache, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "new"))
    umask = os.umask(0o077)
    try:
        files.write_entry(ENTRY, b"")
    finally:
        os.umask(umask)
    assert [stat.S_IMODE(path.stat().st_mode) for path in (tmp_path / "new").rglob("*")] == [0o755, 0o755, 0o644]


@pytest.mark.parametrize("part", ["", ENTRY])
@pytest.mark.parametrize("fault", ["group", "others", "owner"])
def test_code_that_a_stranger_could_have_written_is_ignored_aloud(cache, caplog, part, fault):
    if fault != "owner":
        (cache / part).chmod(0o775 if fault == "group" else 0o757)
    elif os.geteuid() == 0:
        os.chown(cache / part, 54321, -1)
    else:
        pytest.skip("only root can give a file away")
    assert files.read_entry(ENTRY) is None
    assert str(cache) in caplog.text
    assert ("user 54321" if fault == "owner" else "chmod") in caplog.text


def test_a_full_disk_is_a_warning(cache, caplog, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "replace", full)
    files.write_entry(f"{BUILD}/b.kernel", b"more")
    assert "No space" in caplog.text
    assert [path.name for path in (cache / BUILD).iterdir()] == ["a.kernel"]


def test_only_builds_that_nobody_has_used_for_two_months_are_pruned(cache):
    def days_ago(days):
        return time.time() - days * 24 * 3600

    ages = {BUILD: (90, 90), "1" * 16: (90, 90), "2" * 16: (50, 90), "3" * 16: (90, 1), "not a build": (90, 90)}
    for name, (touched, read) in ages.items():
        (cache / name).mkdir(exist_ok=True)
        (cache / name / "a.kernel").touch()
        os.utime(cache / name / "a.kernel", (days_ago(read), days_ago(90)))
        os.utime(cache / name, (days_ago(touched),) * 2)
    assert files.read_entry(ENTRY)
    os.utime(cache / ENTRY, (days_ago(90),) * 2)  # As on a disk that keeps no times of access.
    files.write_entry(f"{'4' * 16}/a.kernel", b"")
    assert {path.name for path in cache.iterdir()} == {*ages, "4" * 16} - {"1" * 16}
