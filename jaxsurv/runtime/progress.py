"""Shows, on a terminal, what is taking its time."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

_DELAY = 1.0  # seconds


@dataclass(eq=False)
class _Task:
    label: str
    total: int | None
    done: int = 0
    began: float = field(default_factory=time.monotonic)


class _Display(threading.Thread):
    """One line for the innermost task. It has a thread, because a compilation holds up its own."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.tasks: list[_Task] = []
        self._finished = threading.Event()

    def run(self) -> None:
        if self._finished.wait(_DELAY):
            return
        from rich.console import Console
        from rich.live import Live
        from rich.spinner import Spinner

        spinner = Spinner("line")

        def line() -> Any:
            if tasks := self.tasks.copy():
                task, seconds = tasks[-1], time.monotonic() - tasks[0].began
                share = "" if task.total is None else f", {task.done / task.total:.0%}"
                spinner.update(text=f"{task.label}{share} ({seconds:.0f} s)")
            return spinner

        console = Console(stderr=True)
        with Live(console=console, get_renderable=line, transient=True, redirect_stdout=False):
            self._finished.wait()

    def finish(self) -> None:
        self._finished.set()
        self.join()


_display: _Display | None = None
_lock = threading.Lock()


@contextmanager
def progress(label: str, total: int | None = None) -> Iterator[Callable[[], None]]:
    """Also a decorator. It gives a function to call after each of `total` parts of the work."""
    global _display
    task = _Task(label, total)

    def advance() -> None:
        task.done += 1

    if _display is None and not getattr(sys.stderr, "isatty", bool)():
        yield advance
        return
    with _lock:
        if _display is None:
            _display = _Display()
            _display.start()
        display = _display
        display.tasks.append(task)
    try:
        yield advance
    finally:
        with _lock:
            display.tasks.remove(task)
            if not display.tasks:
                clear()


def clear() -> None:
    """Takes the line away, and gives the terminal its cursor back."""
    global _display
    display, _display = _display, None
    if display is not None:
        display.finish()
