import gc
import os
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import jax
import pytest

from tests.memory_maps import make_room

# The tests' data are small, so most of their time is compilation, which these flags shorten. XLA
# dropped the first during JAX 0.11, and aborts at a flag that it does not know.
FLAGS = ["--xla_cpu_use_fusion_emitters=false"] if jax.__version_info__ < (0, 11) else []
FLAGS += ["--xla_backend_optimization_level=0", "--xla_cpu_parallel_codegen_split_count=1"]
# These passes only make code faster, and rerun many times over a fit's nested loops.
PASSES = "while-loop-invariant-code-motion,while-loop-constant-sinking,simplify-conditional"
FLAGS += [f"--xla_disable_hlo_passes={PASSES}"]
os.environ.setdefault("XLA_FLAGS", " ".join(FLAGS))
# Source locations serve only profilers, and XLA copies them with every operation.
jax.config.update("jax_traceback_in_locations_limit", 0)
# Compiling allocates heavily, and huge pages spare the workers many page faults.
os.environ.setdefault("GLIBC_TUNABLES", "glibc.malloc.hugetlb=1:glibc.malloc.top_pad=67108864")
# A small program takes less time to run than to hand to another thread, and idle threads spin.
jax.config.update("jax_cpu_enable_async_dispatch", False)
os.environ.setdefault("PJRT_NPROC", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["JAXSURV_CACHE"] = "off"  # commands under test must not write to the user's cache
# Reports follow the terminal's width, which must not decide a test.
os.environ["COLUMNS"] = "200"
os.environ.setdefault("MPLBACKEND", "agg")
gc.set_threshold(100_000)  # tracing makes many objects, and few of them are garbage
CORE = "tests/core/", "tests/test_losses.py", "tests/test_simulate.py", "jaxsurv/core/"
CORE += "tests/test_training.py", "tests/test_sklearn.py"
collect_ignore = [] if find_spec("sklearn") else ["jaxsurv/sklearn", "docs/wide-data.md"]
LISTED = (Path(__file__).parent / "tests" / "exhaustive.txt").read_text("utf-8").splitlines()
EXHAUSTIVE = tuple(line for line in LISTED if line.startswith("tests/"))


def pytest_configure(config):
    """The workers, and the commands that tests start, share what they compile."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        config.add_cleanup(folder.cleanup)
        os.environ["JAX_COMPILATION_CACHE_DIR"] = folder.name
    jax.config.update("jax_compilation_cache_dir", os.environ["JAX_COMPILATION_CACHE_DIR"])
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    """The front end's tests share their programs, so one worker runs them all.

    The others go by file. Their programs are seldom used twice, and would crowd those out.
    """
    for item in items:
        if item.nodeid.startswith(EXHAUSTIVE):
            item.add_marker(pytest.mark.exhaustive)
        if config.pluginmanager.hasplugin("xdist"):
            file = item.nodeid.partition("::")[0]
            item.add_marker(pytest.mark.xdist_group(file if file.startswith(CORE) else "front end"))


@pytest.fixture(autouse=True)
def room_for_programs():
    began = time.monotonic()
    yield
    if time.monotonic() - began > 0.3:  # it may have compiled
        make_room(15_000)  # the largest test takes 7,000


@pytest.fixture
def x64():
    """64 bits for one test. The others run in JAX's default 32, as users' programs do."""
    with jax.enable_x64(True):
        yield


@pytest.fixture
def side_by_side(monkeypatch):
    """A batch runs as it would on an accelerator, and not as a loop."""
    from jaxsurv.core import batches  # only now, as it must come after XLA's flags

    monkeypatch.setattr(batches, "budget", lambda platform: batches.VALUES_AT_ONCE)
