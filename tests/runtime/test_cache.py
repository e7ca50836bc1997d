"""The cache of compiled programs and their traces."""

import json
import os
import subprocess
import sys
from functools import partial

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxsurv as js
from jaxsurv import core
from jaxsurv.core.distributions.masses import Location
from jaxsurv.runtime import cache
from jaxsurv.runtime.programs import core_settings

COMMAND = "-m jaxsurv curve stanford2 --time time --event status"
# It compiles before it turns the cache on, as a notebook might.
SCRIPT = """
import json, jax, jaxsurv as js
before = dict(jax.config.values)
js.aft, js.enable_cache
assert dict(jax.config.values) == before
jax.numpy.ones(3)
folder, seen = js.enable_cache(), []
jax.monitoring.register_event_listener(lambda event: seen.append(event.split("/")[-1]))
from jaxsurv.core.inference import logrank
unpack = logrank.unpack
logrank.unpack = lambda *rows, **flags: seen.append("traced") or unpack(*rows, **flags)
test = js.logrank_test(js.datasets.load("channing"), time="exit", event="died", by="sex")
print(json.dumps([str(folder), test.p_value, "cache_misses" in seen, "traced" in seen]))
"""


def run(*arguments, **settings):
    ours = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    done = subprocess.run([sys.executable, *arguments], capture_output=True, env=ours | settings)
    assert (done.returncode, done.stderr) == (0, b"")
    return done.stdout


def entries(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("**/compiled/*-cache")}


@pytest.mark.slow
def test_it_is_used_and_outlives_damage(tmp_path):
    command = partial(run, *COMMAND.split(), JAXSURV_CACHE=str(tmp_path))
    report, first = command(), entries(tmp_path)
    assert first
    assert (command(), entries(tmp_path)) == (report, first)
    for path in first:
        path.write_bytes(b"damaged")
    assert command() == report
    assert b"damaged" not in [path.read_bytes() for path in entries(tmp_path)]


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="moves the user's cache folder")
def test_python_shares_it_traces_nothing_twice_and_repairs_the_default_folder(tmp_path):
    def script():
        return json.loads(run("-c", SCRIPT, HOME=str(tmp_path), XDG_CACHE_HOME=str(tmp_path)))

    folder, p, compiled, traced = script()
    assert (folder.startswith(str(tmp_path)), compiled, traced) == (True, True, True)
    for path in tmp_path.glob("**/compiled/jit_*-cache"):
        path.write_bytes(path.read_bytes()[:50])
    assert script() == [folder, p, True, False]
    assert script() == [folder, p, False, False]


@pytest.mark.parametrize("kind", ["off", "under a file", "open to others", "JAX's own is set"])
def test_it_is_left_out_where_it_cannot_serve(tmp_path, monkeypatch, kind):
    (tmp_path / "file").touch()
    (tmp_path / "compiled").mkdir()
    (tmp_path / "compiled").chmod(0o777)
    places = {"off": "off", "under a file": tmp_path / "file", "open to others": tmp_path}
    monkeypatch.setenv("JAXSURV_CACHE", str(places.get(kind, "")))
    before = dict(jax.config.values)
    assert js.enable_cache() is None
    assert dict(jax.config.values) == before


def test_it_drops_its_oldest_entries(tmp_path):
    for age, name in enumerate(["new-cache", "old-cache", "notes.txt"]):
        (tmp_path / name).write_bytes(bytes(60))
        os.utime(tmp_path / name, (0, 1000 - age))
    cache._trim(tmp_path, 100)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["new-cache", "notes.txt"]


@pytest.fixture
def stored(tmp_path, monkeypatch):
    """Multiplies by `factor`, unless a stored trace of that identity has another."""
    monkeypatch.setattr(cache, "_folder", tmp_path)

    def call(identity, factor):
        def function(rows):
            return core.Spline(factor * rows, rows, rows, "zero")

        with core_settings():
            spline = cache.traced_once(function, [((), np.float64)], identity=identity)(1.0)
        assert spline.tails == "zero"
        return np.asarray(spline.knots)

    return call


def test_a_trace_serves_only_the_same_call_settings_and_code(stored, monkeypatch):
    gehan, peto = (jax.tree.structure(kind(taper=None)) for kind in (core.Gehan, core.Peto))
    assert [stored(gehan, 2), stored(gehan, 3), stored(peto, 4)] == [2, 2, 4]
    with jax.threefry_partitionable(False):
        assert stored(gehan, 5) == 5
    monkeypatch.setattr(cache, "_INSTALLED", "another version")
    assert stored(gehan, 6) == 6


class Own(eqx.Module):
    pass


def own_psi(z):
    return z


@pytest.mark.parametrize("own", [Own(), core.CustomM(own_psi), core.CustomM(lambda z: z)])
def test_a_users_own_code_is_traced_every_time(stored, tmp_path, own):
    assert [stored(jax.tree.structure(own), factor) for factor in (2, 3)] == [2, 3]
    assert list(tmp_path.iterdir()) == []


def test_a_learnt_score_comes_back_whole_from_a_stored_trace(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "_folder", tmp_path)

    def learn(scale):
        return core.Huber().psi_about(Location(0 * scale, scale, scale, scale))

    with core_settings():
        for function in (learn, None):
            psi = cache.traced_once(function, [((), np.float64)], identity="psi")(2.0)
            assert psi(9.0) == 2 * 1.345
