import os
from unittest.mock import Mock

import jax
import pytest
from typer.testing import CliRunner

import jaxsurv as js
from jaxsurv import cli
from tests.frames import CENSORED, two_arms


def test_redirected_output_is_utf8_whatever_the_consoles_encoding(tmp_path):
    rows = two_arms().replace({"a": "<65", "b": "≥65"})
    rows.to_csv(tmp_path / "new.csv", index=False)
    js.aft(rows, "arm", **CENSORED).save(tmp_path / "fit.json")
    command = ["predict", str(tmp_path / "fit.json"), str(tmp_path / "new.csv")]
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
