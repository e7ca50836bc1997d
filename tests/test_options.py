import shlex

import pytest

from jaxsurv.options import option, option_with, spelt_as_flags


def spellings():
    return [
        option("rounded_to"),
        option("missing", "drop"),
        option("time", "age + days"),
        option_with("event_value", "dead"),
        option_with("given", 80.0),
    ]


def test_an_option_is_spelt_for_the_interface_in_use():
    keywords = [
        "rounded_to",
        'missing="drop"',
        'time="age + days"',
        "event_value='dead'",
        "given=80",
    ]
    flags = ["--rounded-to", "--missing drop", '--time "age + days"', "--event-value 'dead'"]
    with spelt_as_flags():
        assert spellings() == [*flags, "--given 80"]
    assert spellings() == keywords


@pytest.mark.parametrize("value", ["it's", 'say "no"', "a\\b", "$HOME", "start=", "0:LIVING"])
def test_a_users_value_can_be_pasted(value):
    assert eval(f"dict({option_with('event_value', value)})") == {"event_value": value}
    with spelt_as_flags():
        assert shlex.split(option_with("event_value", value)) == ["--event-value", value]
