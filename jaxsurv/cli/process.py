"""The life of the command's process: a quick start, a quick end, and Ctrl-C at any time."""

import gc
import os
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

from jaxsurv.runtime import progress
from jaxsurv.threads import as_the_caller

INTERRUPTED = 130
_OBJECTS_BETWEEN_COLLECTIONS = 500_000  # imports and tracing make many objects, and little garbage


def run_interruptibly(command: Callable[[], object]) -> None:
    """A thread runs the command, as Python hears no signal while XLA compiles or runs."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        work = ThreadPoolExecutor(1).submit(as_the_caller(command))
        while not work.done():
            wait([work], 0.2)  # in short turns, because Windows interrupts no wait
    except KeyboardInterrupt:
        progress.clear()
        print("Stopped.", file=sys.stderr, flush=True)
        os._exit(INTERRUPTED)  # Python's own exit would wait for the thread
    gc.freeze()  # so that the exit does not search every object for garbage
    work.result()
