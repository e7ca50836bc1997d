import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jaxsurv as js
from jaxsurv.design.formula.matrix import build_design
from jaxsurv.design.formula.parse import parse_formula
from tests.frames import refused

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame(
    {
        "x": RNG.normal(size=30),
        "g": list("cab") * 10,
        "k": [1.0, 2.0] * 15,
        "code": pd.array(list("123") * 10, dtype="string"),
        **{name: RNG.random(30) for name in ("a b", "a-b", "log", "lambda", "flc.grp", "âge")},
    }
)


def design(formula, rows=ROWS):
    return build_design(parse_formula(formula, list(rows)), rows)


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("~ x * g", ["x", "g[T.b]", "g[T.c]", "x:g[T.b]", "x:g[T.c]"]),
        ("C(k) + code", ["C(k)[T.2]", "code[T.2]", "code[T.3]"]),
        ("C(g, Treatment('b'))", ["C(g, Treatment('b'))[T.a]", "C(g, Treatment('b'))[T.c]"]),
        ("log(log) + lambda + flc.grp + âge", ["log(log)", "lambda", "flc.grp", "âge"]),
        ("(x + `a b`)**2", ["x", "a b", "x:a b"]),
        ("poly(x, 2)", ["poly(x, 2)[1]", "poly(x, 2)[2]"]),
    ],
)
def test_terms_keep_the_users_names(formula, terms):
    assert design(formula).terms == terms


def test_values():
    matrix = design("I(x**2 / 2) + log10(log) + I(g == 'a') + center(`a b`) + center(`a-b`)").matrix
    centred = ROWS[["a b", "a-b"]] - ROWS[["a b", "a-b"]].mean()
    expected = [ROWS["x"] ** 2 / 2, np.log10(ROWS["log"]), ROWS["g"] == "a", *centred.to_numpy().T]
    assert_allclose(matrix.T, np.array(expected, float))


@pytest.mark.parametrize("spline", ["bs(x, df=4)", "cr(x, df=4)", "bs(x, knots=[0])"])
def test_splines_hold_a_straight_line_and_no_constant(spline):
    with_constant = np.column_stack([design(spline).matrix, np.ones(30)])
    assert np.linalg.matrix_rank(with_constant) == 5
    assert np.linalg.matrix_rank(np.column_stack([with_constant, ROWS["x"]])) == 5


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("x1", "Did you mean 'x'"),
        ("Surv(t, d) ~ x", "only the covariates"),
        (".", "only the covariates"),
        ("x + x^2", "I(x**2)"),
        ("log(log)**2", "I(x**2)"),
        ("I(x^2)", "not ^"),
        ("x - 1", "Remove '- 1'"),
        ("2:x", "cannot compute"),
        ("1", "no covariate"),
        ("x +", "Cannot read"),
        ("log(x)", "'log(x)' is not a finite number in rows 1, 4"),
        ("log(log, x)", "Cannot evaluate"),
        ("C(g, levels=['a', 'b'])", "Cannot evaluate"),
        ("I((x > 0) + (k > 1))", "cannot compute"),
        ("I(x - x.mean())", "cannot call"),
        ("I(center(x) * center(x))", "twice"),
        ("scale(poly(x, 2))", "cannot go inside"),
        ("bs(x, knots=[1, 0])", "a rising list"),
        ("bs(x, knots=[99])", "beyond any knots"),
        ("bs(x, dof=4)", "takes only"),
        ("I(x[0])", "cannot compute"),
        ("I((x).T)", "no such column"),
        ("I(x * 9**9**9)", "cannot compute"),
        ("{np.sum(x)}", "cannot call"),
    ],
)
def test_formulas_that_would_mislead_are_refused(formula, words):
    with refused(words):
        design(formula)


def test_no_other_code_runs(tmp_path):
    trace = tmp_path / "ran"
    for formula in (f"I(open('{trace}', 'w'))", f"x + {{__import__('os').mkdir('{trace}')}}"):
        with refused("cannot call"):
            design(formula)
    name = f"open('{trace}', 'w')"
    assert design(f"`{name}`", ROWS.rename(columns={"x": name})).terms == [name]
    assert not trace.exists()


def test_numbers_spoilt_by_text_do_not_become_a_factor():
    spoilt = ROWS.assign(x=ROWS["x"].round(2).astype(object).mask(ROWS.index == 7, "<0.1"))
    with refused("'x'", "'<0.1' in row 7", "C(x)"):
        design("x", spoilt)


def test_factors_that_cannot_be_meant():
    with refused("'id'", "300 different labels"):
        design("id", pd.DataFrame({"id": [f"p{row}" for row in range(300)]}))
    with refused("'g'", "one level 'a'"):
        design("g", ROWS.assign(g="a"))
    with pytest.warns(js.DataWarning, match="both 'A ' .* and 'a'"):
        design("g", ROWS.assign(g=["a", "A ", "b"] * 10))
    with pytest.warns(js.DataWarning, match="spell them alike"):
        design("g", ROWS.assign(g=["\u00e9", "e\u0301", "b"] * 10))
    with pytest.warns(js.DataWarning, match="label 'NA'"):
        design("g", ROWS.assign(g=["EU", "NA"] * 15))


@pytest.mark.parametrize(
    ("of_r", "ours"),
    [
        ("factor(k) + as.factor(g)", "C(k) + C(g)"),
        ("relevel(g, ref = 'b')", "C(g, Treatment('b'))"),
        ('relevel(factor(k), "2")', "C(k, Treatment(2))"),
        ("factor(g, levels = c('c', 'a', 'b'))", "C(g, levels=['c', 'a', 'b'])"),
        ("ns(x, knots = c(-0.5, 0.5))", "cr(x, knots=[-0.5, 0.5])"),
        ("I(g == 'factor(c(1))') + x", "I(g == 'z') + x"),
    ],
)
def test_rs_spellings_work(of_r, ours):
    assert_allclose(design(of_r).matrix, design(ours).matrix)


def test_ns_has_rs_knots():
    rows = pd.DataFrame({"x": [1, 1, 1, 2, 2, 3, 5, 8, 13, 21]})
    found = design("ns(x, df=3)", rows)
    assert [one["knots"] for one in found.spec.learnt.values()] == [pytest.approx([1, 2, 5, 21])]
    assert_allclose(found.spec.matrix(rows[4:])[0], found.matrix[4:])


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("relevel(g)", "Treatment('placebo')"),
        ("relevel(g, 'B')", "no level 'B'. Did you mean 'b'?"),
        ("rcs(x, 4)", "ns(x, df=3)"),
        ("ns(k, df=3)", "two knots at one value"),
        ("ns(x, df=1)", "a straight line"),
    ],
)
def test_rs_other_calls_name_an_equivalent(formula, words):
    with refused(words):
        design(formula)
