import os

import jax
import pytest

# The tests' data are small, so most of their time is compilation, which these flags shorten.
os.environ.setdefault(
    "XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=0"
)


@pytest.fixture
def x64():
    """64 bits for one test. The others run in JAX's default 32, as users' programs do."""
    with jax.enable_x64(True):
        yield
