import os
from unittest.mock import Mock

import jax
import pytest
from typer.testing import CliRunner

from jaxsurv import cli
from tests.reference import DATA


def test_redirected_output_is_utf8_whatever_the_consoles_encoding(tmp_path):
    (tmp_path / "new.csv").write_text("arm,x1,age\na,0,≥65\n", "utf-8")
    command = ["predict", str(DATA / "saved" / "1" / "gehan.json"), str(tmp_path / "new.csv")]
    assert "≥65".encode() in CliRunner(charset="cp1252").invoke(cli.app, command).stdout_bytes


@pytest.mark.parametrize(("chosen", "used"), [(None, "false"), ("true", "true")])
def test_how_the_process_is_set_up(monkeypatch, chosen, used):
    name, seen = "XLA_PYTHON_CLIENT_PREALLOCATE", {}

    def app(**options):
        seen.update(options, reserves=os.environ[name], random=jax.config.jax_default_prng_impl)

    monkeypatch.setattr(os, "environ", {name: chosen} if chosen else {})
    monkeypatch.setattr(cli, "app", app)
    monkeypatch.setattr(cli.process, "gc", Mock())
    with jax.default_prng_impl("rbg"):
        cli.main()
    assert (seen["windows_expand_args"], seen["reserves"], seen["random"]) == (False, used, "rbg")
