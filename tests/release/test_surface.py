"""A program written against a release keeps working."""

import json

import pytest

from jaxsurv.core.estimators.rank import RankEstimator
from tests.frames import shell
from tests.reference import DATA
from tests.release import surface

PINNED = json.loads((DATA / "release" / "905df65-surface.json").read_text())


def broken(old, new):
    """The old parameters that have changed or moved, and any new one that has no default."""
    positional = [one for one in old if one[1] != "KEYWORD_ONLY"]
    moved = [one for one, now in zip(positional, new, strict=False) if one != now]
    required = [one for one in new if one not in old and one[2] is None]
    return [one for one in old if one not in new] + moved + required


def test_a_changed_signature_is_noticed():
    old = surface.parameters(lambda a, b, *, c=1: None)
    assert not broken(old, surface.parameters(lambda a, b, *, d=2, c=1: None))
    for changed in (
        lambda b, a, *, c=1: None,
        lambda a, b, *, c=2: None,
        lambda a, b: None,
        lambda a, b, *, c=1, d: None,
    ):
        assert broken(old, surface.parameters(changed))


def test_every_name_member_and_parameter_stays():
    now, faults = surface.names(), {}
    assert PINNED["names"].keys() - now.keys() == set()
    for name, old in PINNED["names"].items():
        if "parameters" in old:
            faults[name] = broken(old["parameters"], now[name]["parameters"])
        for member, parameters in old.get("members", {}).items():
            if member not in now[name]["members"]:
                faults[f"{name}.{member}"] = "gone"
            elif parameters is not None:
                faults[f"{name}.{member}"] = broken(parameters, now[name]["members"][member])
    assert {name: fault for name, fault in faults.items() if fault} == {}


def test_every_flag_stays():
    now = surface.flags()
    for name, old in PINNED["flags"].items():
        assert now[name]["repeats"] >= old["repeats"], name
        wider = {"choices": None, "repeats": None}
        assert now[name] | wider == old | wider, name
    released = {name.split()[0] for name in PINNED["flags"]}
    added = (n for n in now.keys() - PINNED["flags"].keys() if n.split()[0] in released)
    assert [name for name in added if now[name]["required"]] == []


@pytest.mark.parametrize("name", [name for name, old in PINNED["flags"].items() if old["choices"]])
def test_every_choice_of_a_flag_stays(name):
    command, flag = name.split()
    needed = {"fit": "--formula x --time t", "curve": "--time t", "predict": "rows"}[command]

    def is_taken(choice):
        """The file is missing, so the command stops either way."""
        error = shell(command, "absent", *needed.split(), flag, choice, status=2).stderr
        return not any(words in error for words in ("Invalid value", "must be one of"))

    assert all(map(is_taken, PINNED["flags"][name]["choices"]))
    assert not is_taken("?")


def test_the_rank_estimators_hook_stays():
    assert RankEstimator.__abstractmethods__ == {"rank_weight"}
    parameters = surface.parameters(RankEstimator.rank_weight)
    assert [name for name, *_ in parameters] == ["self", "at_risk", "survival"]
