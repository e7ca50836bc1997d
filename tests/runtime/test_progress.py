"""Progress on a terminal, the order of the output, and Ctrl-C."""

import io
import os
import signal
import subprocess
import sys
import time

import pytest

import jaxsurv as js
from jaxsurv.runtime import progress
from tests.frames import shell

CHANNING = "fit channing --formula sex --time exit --event died --entry entry"


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_the_innermost_task_shows_on_a_terminal_once_it_is_slow(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    monkeypatch.setattr(progress, "_DELAY", 60)
    with progress.progress("Quick"):
        pass
    assert screen.getvalue() == ""
    monkeypatch.setattr(progress, "_DELAY", 0)
    with progress.progress("Outer"), progress.progress("Inner", 4) as advance:
        advance()
        for _ in range(1000):
            time.sleep(0.01 * ("Inner, 25%" not in screen.getvalue()))
    assert "Inner, 25%" in screen.getvalue()
    assert sys.stderr is screen


def test_the_table_is_printed_before_the_checks_start(monkeypatch):
    def check(fit):
        raise js.DataError("The checks began.")

    monkeypatch.setattr(js.AFTFit, "check", check)
    assert "sex[T.Male]" in shell(*CHANNING.split(), "--check", status=2).stdout


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_does_not_wait_for_a_call_that_hears_no_signal():
    # The hash stands in for a compilation, and would take many minutes.
    code = """if True:
        import hashlib, signal
        from jaxsurv.cli.process import run_interruptibly
        signal.signal(signal.SIGINT, signal.default_int_handler)
        busy = lambda: hashlib.pbkdf2_hmac("sha512", b"", b"", 2**30)
        run_interruptibly(lambda: (print(flush=True), busy()))
    """
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as process:
        try:
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert (process.wait(60), process.stderr.read()) == (130, b"Stopped.\n")
        finally:
            process.kill()
