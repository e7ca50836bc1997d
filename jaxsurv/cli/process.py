"""The life of the command's process: a quick start, a quick end, and Ctrl-C at any time."""

import gc
import os
import sys
import threading
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

from jaxsurv.runtime import progress

INTERRUPTED = 130
# Python's default collects so often that it doubles the time of importing JAX.
_OBJECTS_BETWEEN_COLLECTIONS = 500_000


def run_and_exit(command: Callable[[], object]) -> NoReturn:
    """A thread runs the command, as Python hears no signal while XLA compiles or runs."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    statuses: list[int] = []
    worker = threading.Thread(target=lambda: statuses.append(_status(command)), daemon=True)
    try:
        worker.start()
        while worker.is_alive():
            worker.join(0.2)  # Windows interrupts no wait
    except KeyboardInterrupt:
        progress.clear()
        print("Stopped.", file=sys.stderr)
        statuses = [INTERRUPTED]
    for stream in (sys.stdout, sys.stderr):
        with suppress(AttributeError, OSError, ValueError):
            stream.flush()
    # Python's own exit would wait for any compilation, and then take JAX apart.
    os._exit(statuses[0])


def _status(command: Callable[[], object]) -> int:
    try:
        command()
    except SystemExit as end:
        return int(end.code or 0)
    except BaseException:
        traceback.print_exc()
        return 1
    return 0
