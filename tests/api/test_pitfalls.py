"""Small inputs that trip up survival software. Values are R's `survival` 3.5-3, or by hand."""

import jax
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from tests.frames import CENSORED, DELAYED, refused, two_arms


def frame(**columns):
    return pd.DataFrame(columns)


def assert_survival(curve, expected):
    assert_allclose(curve.at(list(expected))["survival"], list(expected.values()), atol=1e-6)


def early_death():
    return frame(entry=[60, 63, 64, 64, 65], exit=[62, 70, 72, 75, 78], died=[1, 1, 0, 1, 0])


def test_an_entry_at_the_time_of_a_death_is_not_yet_at_risk():
    rows = frame(entry=[0, 0, 0, 4, 4], exit=[4, 6, 9, 7, 10], died=[1, 1, 0, 1, 0])
    curve = js.survival_curve(rows, **DELAYED)
    assert_survival(curve, {4: 0.666667, 6: 0.5, 7: 0.333333})
    assert_allclose(curve.at([4])[["at_risk", "se"]], [[3, 0.272166]], atol=1e-6)
    closed = js.survival_curve(rows, **DELAYED, closed_entry=True)
    assert_allclose(closed.at([4])[["at_risk", "survival"]], [[5, 0.8]])


def test_entry_equal_to_exit():
    rows = frame(entry=[0, 1, 5, 2], exit=[3, 6, 5, 8], died=[1, 1, 1, 0])
    with refused("'entry'", "'exit'", "row 2", "never at risk", "drop"):
        js.survival_curve(rows, **DELAYED)
    dropped = js.survival_curve(rows, **DELAYED, missing="drop")
    assert "Left out: 1 row never at risk" in " ".join(str(dropped).split())
    for curve in (dropped, js.survival_curve(rows.drop(index=2), **DELAYED)):
        assert_survival(curve, {3: 0.666667, 5: 0.666667, 6: 0.333333})


@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_length_of_follow_up_given_as_the_exit(missing):
    rows = frame(entry=[61, 70, 66], exit=[4.5, 2, 9], died=[1, 0, 1])
    with refused("'entry'", "'exit'", "rows 0, 1 and 2", "same clock", "entry plus follow-up"):
        js.survival_curve(rows, **DELAYED, missing=missing)


def test_a_curve_that_dies_early():
    with pytest.warns(
        js.DataWarning, match="ward = 'east' falls to 0 at 62, with only 1 row.*start"
    ):
        curve = js.survival_curve(early_death().assign(ward="east"), **DELAYED, by="ward")
    assert_survival(curve, {62: 0, 77: 0})
    later = js.survival_curve(early_death(), **DELAYED, start=66)
    assert_survival(later, {70: 0.75, 75: 0.375})
    assert_allclose(later.at([70, 75])["se"], [0.216506, 0.286411], atol=1e-6)
    assert later.median() == 75
    assert "conditional on reaching 66" in " ".join(str(later).split())


def test_numbers_at_risk_can_rise():
    with pytest.warns(js.DataWarning):
        curve = js.survival_curve(early_death(), **DELAYED)
    assert curve.at([59, 61, 62.5, 64, 66, 76])["at_risk"].tolist() == [0, 1, 0, 1, 4, 1]


def test_a_group_test_uses_the_entries():
    rows = frame(
        entry=[0, 0, 1, 2, 3, 5, 6, 7],
        exit=[4, 8, 9, 12, 10, 11, 13, 14],
        died=[1, 1, 1, 0, 1, 1, 0, 1],
        group=list("aaaabbbb"),
    )
    test = js.logrank_test(rows, **DELAYED, by="group")
    assert_allclose([test.statistic, test.df, test.p_value], [1.001757, 1, 0.316886], atol=1e-6)
    assert js.logrank_test(rows, **CENSORED, by="group").statistic == pytest.approx(
        1.55848, abs=1e-5
    )
    with pytest.raises(TypeError, match="enrty"):
        js.logrank_test(rows, **CENSORED, enrty="entry", by="group")


@pytest.mark.parametrize(
    ("codes", "event"),
    [([2, 1, 2, 1], 2), (["dead", "alive", "dead", "alive"], "dead"), ([2.0, 0, 2, 1], 2)],
)
def test_event_codes_are_never_guessed(codes, event):
    rows = frame(exit=[3, 5, 8, 9], died=codes)
    with refused("'died'", repr(event), "1 (or True)", "0 (or False)", "df['died'] == code"):
        js.survival_curve(rows, **CENSORED)
    assert_survival(js.survival_curve(rows, **CENSORED, event_value=event), {8: 0.375})
    with refused("event_value=7", "'died'"):
        js.survival_curve(rows, **CENSORED, event_value=7)


def test_a_time_of_zero():
    rows = frame(exit=[0, 2, 3, 5], died=[1, 1, 0, 1], x=[0, 1, 0, 1])
    assert_survival(js.survival_curve(rows, **CENSORED), {0: 0.75, 2: 0.5})
    assert js.logrank_test(rows, **CENSORED, by="x").df == 1
    with refused("'exit'", "row 0", 'transform="identity"'):
        js.aft(rows, "x", **CENSORED)


def test_a_negative_time_needs_the_identity_scale():
    rows = js.datasets.load("channing")
    shifted = rows.assign(entry=rows["entry"] - 900, exit=rows["exit"] - 900)
    for call in (js.survival_curve, js.logrank_test):
        with refused("'exit'", "negative"):
            call(shifted, **DELAYED, by="sex")
    with refused("'exit'", "negative"):
        js.aft(shifted, "sex", **DELAYED)
    fits = [js.aft(data, "sex", **DELAYED, transform="identity") for data in (rows, shifted)]
    assert_allclose(fits[0].summary(), fits[1].summary(), rtol=1e-6)


def incomplete(column, gap, kind=pd.DataFrame):
    rows = {"exit": [4.0, 7, 9, 12, 15], "died": [1.0, 1, 0, 1, 1], "age": [50.0, 55, 61, 58, 70]}
    rows |= {"entry": [1.0] * 5, "weight": [1.0] * 5, "home": [1.0, 2, 3, 4, 5], "note": [None] * 5}
    rows[column][1] = rows[column][4] = gap
    return kind(rows) if kind is pd.DataFrame else kind(rows, strict=False)


@pytest.mark.parametrize("column", ["exit", "died", "age", "entry", "weight", "home"])
@pytest.mark.parametrize(
    ("gap", "kind"),
    [
        *((gap, pd.DataFrame) for gap in (np.nan, np.inf, -np.inf, None, pd.NA)),
        *((gap, pl.DataFrame) for gap in (None, np.nan)),
    ],
)
def test_missing_values(column, gap, kind):
    with refused(repr(column), "rows 1 and 4", "drop") as caught:
        js.aft(incomplete(column, gap, kind), "age", **DELAYED, weights="weight", cluster="home")
    assert "note" not in str(caught.value)


def test_rows_are_named_by_their_labels():
    with refused("rows 'b' and 'e'"):
        js.aft(incomplete("age", np.nan).set_axis(list("abcde")), "age", **CENSORED)


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_ties_broken_by_arithmetic(unit):
    rows = frame(exit=np.array([0.1 + 0.2, 0.3, 0.5, 0.9]) * unit, died=[1, 0, 1, 0])
    expected = {0.3 * unit: 0.75, 0.4 * unit: 0.75, (0.7 - 0.2) * unit: 0.375}
    assert_survival(js.survival_curve(rows, **CENSORED), expected)


@pytest.mark.parametrize("origin", [20_000_000, 1_700_000_000])
def test_no_ties_are_made_by_32_bits(origin):
    rows = frame(exit=origin + np.array([0, 1, 10]), died=[0, 1, 0])
    assert_survival(js.survival_curve(rows, **CENSORED), {origin + 5: 0.5})
    assert not jax.config.jax_enable_x64


def test_the_users_jax_settings_are_left_alone_and_do_no_harm():
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"), jax.debug_nans(True):
        assert js.aft(two_arms(), "arm", **DELAYED).converged
        assert jax.config.jax_enable_x64
        assert jax.config.jax_debug_nans


def test_a_flat_stretch_at_one_half():
    curve = js.survival_curve(frame(exit=[2, 4, 10, 12]), time="exit")
    assert curve.median() == 7
    assert_survival(curve, {20: 0})


def test_a_median_that_is_never_reached_and_times_outside_the_data():
    curve = js.survival_curve(frame(exit=[2, 4, 10, 12], died=[1, 0, 0, 0]), **CENSORED)
    assert np.isnan(curve.median())
    assert "not reached" in str(curve)
    assert_survival(curve, {1: 1, 12: 0.75, 20: np.nan})
    assert curve.at([1, 12, 20])["at_risk"].tolist() == [4, 1, 0]


@pytest.mark.parametrize(
    ("weight_type", "factor", "errors"),
    [
        ("sampling", 1, [0.250998, 0.298060]),
        ("sampling", 100, [0.250998, 0.298060]),
        ("frequency", 1, [0.144914, 0.165775]),
    ],
)
def test_the_two_kinds_of_weight(weight_type, factor, errors):
    rows = frame(exit=[2, 3, 5, 7, 1], died=[1, 0, 1, 0, 1], w=factor * np.array([3, 1, 2, 4, 0]))
    curve = js.survival_curve(rows, **CENSORED, weights="w", weight_type=weight_type)
    assert_survival(curve, {2: 0.7, 5: 0.466667})
    assert_allclose(curve.at([2, 5])["se"], errors, atol=1e-6)
    assert f"{weight_type} weights" in " ".join(str(curve).split())
    with refused("'w'", "negative", "row 4"):
        js.survival_curve(rows.assign(w=[3, 1, 2, 4, -1]), **CENSORED, weights="w")


@pytest.mark.parametrize("rounded_to", [None, 1])
def test_a_fit_obeys_the_same_rules_for_weights(rounded_to):
    rows = js.datasets.load("channing")
    rows = rows.assign(w=np.arange(len(rows)) % 3)

    def summary(data, **options):
        return js.aft(data, "sex", **DELAYED, rounded_to=rounded_to, **options).summary()

    sampled = summary(rows, weights="w")
    assert_allclose(summary(rows.assign(w=100 * rows["w"]), weights="w"), sampled, rtol=1e-8)
    assert_allclose(summary(rows[rows["w"] > 0], weights="w"), sampled, rtol=1e-8)
    copies = rows.loc[rows.index.repeat(rows["w"])]
    assert_allclose(summary(rows, weights="w", weight_type="frequency"), summary(copies), rtol=1e-8)


@pytest.mark.parametrize("method", ["gehan", "logrank"])
def test_an_entry_of_zero_on_the_log_scale(method):
    fit = js.aft(two_arms(), "arm", **DELAYED, method=method)
    assert fit.coef["arm[T.b]"] == pytest.approx(np.log(2), abs=0.05)


@pytest.mark.parametrize("arm", ["a", "b"])
def test_a_level_with_no_deaths(arm):
    rows = two_arms()
    rows.loc[rows["arm"] == arm, "died"] = 0
    with refused("'arm'", f"no events at level {arm!r}"):
        js.aft(rows, "arm", **DELAYED)


def test_a_declared_level_with_no_rows_gets_no_slope():
    rows = two_arms()
    declared = rows.assign(arm=pd.Categorical(rows["arm"], ["none", "a", "b", "c"]))
    fits = [js.aft(data, "arm", **DELAYED).summary() for data in (rows, declared)]
    pd.testing.assert_frame_equal(*fits)
