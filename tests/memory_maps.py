"""Compiled programs use up Linux's 65,530 memory maps a process, and XLA then crashes."""

from pathlib import Path

import jax

_LIMIT = 65_530


def make_room(wanted):
    """Frees every compiled program, if fewer maps are left than are `wanted`."""
    maps = Path("/proc/self/maps")
    if maps.exists() and _LIMIT - maps.read_bytes().count(b"\n") < wanted:
        jax.clear_caches()
