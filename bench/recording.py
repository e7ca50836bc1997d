"""Keeps what a benchmark prints, in the file of `bench/results` that its command names."""

import io
import os
import platform
import re
import shlex
import sys
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

import jax

from bench.machine import in_new_process

RESULTS = Path(__file__).with_name("results")


class _Copy(io.StringIO):
    def __init__(self, screen):
        super().__init__()
        self.screen = screen

    def write(self, text):
        self.screen.write(text)
        self.screen.flush()
        return super().write(text)


def _device():
    return jax.devices()[0].device_kind


def path_of(module, arguments):
    """Other settings make another file, so a trial run replaces no published result."""
    words = re.findall(r"[^\W_]+", " ".join([module, *arguments]).lower())
    return RESULTS / f"{'-'.join(word for word in words if word != 'tables')}.md"


@contextmanager
def recording(arguments=None):
    """The file is written only if the run ends well."""
    module = Path(sys.argv[0]).stem
    arguments = sys.argv[1:] if arguments is None else arguments
    with redirect_stdout(_Copy(sys.stdout)) as printed:
        print(f"`{shlex.join(['python', '-m', f'bench.{module}', *arguments])}`\n")
        versions = f"Python {platform.python_version()}, JAX {jax.__version__}"
        print(f"{versions} on {in_new_process(_device)}, {os.cpu_count()} cores.\n")
        yield
    path_of(module, arguments).write_text(printed.getvalue().rstrip() + "\n", "utf-8")
