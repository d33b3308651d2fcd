"""Saved files that are too large, and drafts that were left behind."""

import os
import zipfile

import pytest

import nbrandparam as rp
from nbrandparam.storage import archive


@pytest.mark.parametrize("limit", ["MOST_BYTES", "memory_limit"])
def test_a_file_past_a_limit_is_refused_before_it_is_unpacked(tmp_path, monkeypatch, limit):
    rp.save(rp.Data({"t": range(1000), "y": range(1000)}, "t", "y"), path := tmp_path / "a.nbrp")
    monkeypatch.setattr(archive, limit, 20_000 if limit == "MOST_BYTES" else lambda: 20_000)
    monkeypatch.delattr(zipfile.ZipFile, "open")
    with pytest.raises(rp.InputError, match="unpacks to more"):
        rp.load(path)


def test_only_our_own_old_drafts_are_cleared_away(tmp_path):
    names = [".a.nbrp.0123abcd.part", ".b.nbrp.0123abcd.part", ".download.part"]
    for name in names:
        (tmp_path / name).touch()
    for name in names[::2]:
        os.utime(tmp_path / name, (0, 0))
    rp.save(rp.Data({"t": [0], "y": [1]}, "t", "y"), tmp_path / "c.nbrp")
    assert sorted(os.listdir(tmp_path)) == [*names[1:], "c.nbrp"]
