"""The command line's cache of compiled programs."""

import os
import subprocess
import sys

import pytest

from jaxsurv.runtime import cache

COMMAND = "-m jaxsurv curve stanford2 --time time --event status"


def run(folder):
    settings = {**os.environ, "JAXSURV_CACHE": str(folder)}
    done = subprocess.run([sys.executable, *COMMAND.split()], capture_output=True, env=settings)
    assert (done.returncode, done.stderr) == (0, b"")
    return done.stdout


def test_it_is_used_and_outlives_damage(tmp_path):
    def entries():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("compiled/*-cache")}

    report, first = run(tmp_path), entries()
    assert first
    assert (run(tmp_path), entries()) == (report, first)
    for path in first:
        path.write_bytes(b"damaged")
    assert run(tmp_path) == report
    assert b"damaged" not in [path.read_bytes() for path in entries()]


@pytest.mark.parametrize("kind", ["off", "under a file", "open to others"])
def test_it_is_left_out_where_it_cannot_serve(tmp_path, monkeypatch, kind):
    (tmp_path / "file").touch()
    (tmp_path / "compiled").mkdir()
    (tmp_path / "compiled").chmod(0o777)
    places = {"off": "off", "under a file": tmp_path / "file", "open to others": tmp_path}
    monkeypatch.setattr(os, "environ", {"JAXSURV_CACHE": str(places[kind])})
    cache.use_cache()
    assert list(os.environ) == ["JAXSURV_CACHE"]


def test_it_drops_its_oldest_entries(tmp_path, monkeypatch):
    (folder := tmp_path / "compiled").mkdir(0o700)
    for age, name in enumerate(["new-cache", "old-cache", "notes.txt"]):
        (folder / name).write_bytes(bytes(60))
        os.utime(folder / name, (0, 1000 - age))
    monkeypatch.setattr(os, "environ", {"JAXSURV_CACHE": str(tmp_path)})
    monkeypatch.setattr(cache, "_MOST_BYTES", 100)
    cache.use_cache()
    assert sorted(path.name for path in folder.iterdir()) == ["new-cache", "notes.txt"]
