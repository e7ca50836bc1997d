import copy
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pydantic import ValidationError

import jaxsurv as js
from jaxsurv.design.formula.saved import spec_from_saved, spec_to_json
from jaxsurv.io.saved.schema import SavedFormula
from tests.design.test_formula import design
from tests.frames import refused

TRIES = 150
RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {
        "age": RNG.uniform(40, 80, 60),
        "dose mg": RNG.uniform(1, 5, 60),
        "stage": pd.Categorical(["low", "mid", "high"] * 20, ["low", "mid", "high"], ordered=True),
        "k": [1.0, 2.0] * 30,
        "smokes": RNG.random(60) < 0.5,
        "band": pd.cut(RNG.random(60), [0, 0.5, 1]),
    }
)
EVERYTHING = "stage * scale(age) + C(k) + bs(age, df=4) + cr(`dose mg`, df=3) + poly(`dose mg`, 2)"


def restored(saved):
    return spec_from_saved(SavedFormula.model_validate(saved))


def reloaded(formula, rows=ROWS):
    text = json.dumps(spec_to_json(design(formula, rows).spec), allow_nan=False)
    return restored(json.loads(text))


@pytest.mark.parametrize(
    "formula",
    [
        EVERYTHING,
        "stage:C(k) + smokes:age + band",
        "stage / center(age) + C(k, Treatment(2)) + k",
        "C(age > 60) + I(stage > 'low') + center(stage == 'mid') + C(smokes)",
        "bs(scale(log(age)), knots=[0, 0.5], degree=2) + cr(age, knots=[55, 65]):stage",
        "bs(age, 5, include_intercept=True) + poly(age, 3, raw=True) + scale(k, center=False)",
        "I(center(age)**2) + center(age) + I(stage)",
    ],
)
def test_new_rows_get_the_fitted_rows_covariates(formula):
    fitted, recipe = design(formula, ROWS), reloaded(formula)
    assert (recipe.formula.text, recipe.terms) == (formula, fitted.terms)
    assert recipe.groups == fitted.spec.groups
    for chosen in ([7], [40, 4, 1]):
        matrix, labels = recipe.matrix(ROWS.iloc[chosen][recipe.columns])
        assert_allclose(matrix, fitted.matrix[chosen], rtol=1e-12, atol=1e-14)
        assert labels.tolist() == chosen


def test_groups_and_size():
    recipe = reloaded("stage * k + bs(age, df=4)")
    assert recipe.groups == {
        "stage": ["stage[T.mid]", "stage[T.high]"],
        "k": ["k"],
        "bs(age, df=4)": [f"bs(age, df=4)[{place}]" for place in (1, 2, 3, 4)],
        "stage:k": ["stage[T.mid]:k", "stage[T.high]:k"],
    }
    assert recipe.columns == ["stage", "k", "age"]
    assert spec_to_json(reloaded("stage + k")) == spec_to_json(reloaded("stage + k", ROWS[:3]))


def test_polars_and_another_declared_order():
    pl = pytest.importorskip("polars")
    stage = pl.Series(["high", "low"], dtype=pl.Enum(["high", "other", "low"]))
    matrix, labels = reloaded("stage + k").matrix(pl.DataFrame({"k": [5, 6], "stage": stage}))
    assert (matrix.tolist(), labels.tolist()) == ([[0, 1, 5], [0, 0, 6]], [0, 1])


@pytest.mark.parametrize(
    ("fitted", "new"),
    [
        ([1.0, 2.0], [2, 1]),
        ([1, 2], ["2.0", "1"]),
        (["01", "02"], [2, 1]),
        ([False, True], ["TRUE", "false"]),
        (["False", "True"], [True, False]),
        ([0, 1], [True, False]),
        (np.float32([0.1, 0.2]), [0.2, 0.1]),
        (["a ", "e\u0301"], ["é", "a"]),
    ],
)
def test_levels_match_across_types_of_file(fitted, new):
    matrix, _ = reloaded("C(g)", pd.DataFrame({"g": fitted})).matrix(pd.DataFrame({"g": new}))
    assert_array_equal(matrix, [[1], [0]])


def test_a_level_that_could_be_either_of_two_is_unknown():
    with refused("'g' has 7", "'07' and '7'"):
        reloaded("g", pd.DataFrame({"g": ["07", "7"]})).matrix(pd.DataFrame({"g": [7]}))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"stage": ["low", "top"]}, ["'stage' has 'top' in row 'b'", "'low', 'mid' and 'high'"]),
        ({"k": [3, 1]}, ["'k' has 3 in row 'a'"]),
        ({"age": [50, None]}, ["'age' in row 'b'"]),
        ({"age": [50, "old"]}, ["'old' in row 'b'"]),
        ({"age": ["50", "60"]}, ["must hold numbers", "rows 'a' and 'b'"]),
        ({"age": [50, 90]}, ["'bs(age, df=4)' covers only", "row 'b'"]),
        ({"dose mg": [0, 2]}, ["'cr(dose mg, df=3)' covers only", "row 'a'"]),
    ],
)
def test_new_rows_that_the_fit_cannot_score(change, words):
    with refused(*words):
        reloaded(EVERYTHING).matrix(ROWS[:2].set_axis(["a", "b"]).assign(**change))


def test_a_saved_formula_runs_no_code(tmp_path):
    saved = spec_to_json(reloaded("age"))
    with refused("cannot call 'open'"):
        restored({**saved, "formula": f"age + I(open('{tmp_path / 'ran'}', 'w'))"})
    assert not (tmp_path / "ran").exists()
    with refused("limit of 50"):
        restored({**saved, "formula": "bs(age, df=1000000)"})


def places(node):
    for key in node if isinstance(node, dict) else range(len(node)):
        yield node, key
        if isinstance(node[key], dict | list):
            yield from places(node[key])


def test_no_part_can_go_missing():
    saved = spec_to_json(reloaded(EVERYTHING))
    for place in range(len(list(places(saved)))):
        damaged = copy.deepcopy(saved)
        node, key = list(places(damaged))[place]
        del node[key]
        with pytest.raises((js.DataError, ValidationError)):
            restored(damaged)


def test_mangled_specs_end_in_finite_covariates_or_our_error():
    saved, rng, refusals = spec_to_json(reloaded(EVERYTHING)), np.random.default_rng(0), 0
    junk = [
        None,
        True,
        -1,
        0.0,
        1e308,
        10**400,
        np.nan,
        "",
        "age",
        "\ud800",
        [],
        [[1]],
        {},
        {"a": 1},
    ]
    for attempt in range(TRIES):
        damaged = copy.deepcopy(saved)
        if attempt % 3:
            spots = list(places(damaged))
            node, key = spots[rng.integers(len(spots))]
            node[key] = junk[rng.integers(len(junk))]
        else:
            at, sign = rng.integers(len(EVERYTHING)), rng.choice(list("()[]{}`'*:^-/,=90 \\"))
            damaged["formula"] = EVERYTHING[:at] + sign + EVERYTHING[at + rng.integers(2) :]
        try:
            matrix, _ = restored(damaged).matrix(ROWS[:3])
        except (js.DataError, ValidationError):
            refusals += 1
        else:
            assert matrix.shape == (3, len(saved["terms"]))
            assert np.isfinite(matrix).all()
    assert refusals > TRIES / 2
