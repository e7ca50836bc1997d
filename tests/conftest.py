import jax
import pytest


@pytest.fixture
def x64():
    """64 bits for one test. The others run in JAX's default 32, as users' programs do."""
    with jax.enable_x64(True):
        yield
