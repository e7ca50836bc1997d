"""The estimators, inside scikit-learn's and scikit-survival's own tools."""

import pickle

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import jaxsurv as js
from jaxsurv import core, losses
from jaxsurv.render.figures.canvas import image
from tests import designs
from tests.frames import DELAYED, as_frame, refused

pytest.importorskip("sklearn")
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import check_array
from sklearn.utils.estimator_checks import check_estimator, estimator_checks_generator

from jaxsurv.sklearn import AFTRegressor, AFTRegressorCV, outcome


def arrays(rows):
    return pd.DataFrame(rows.x).add_prefix("x"), outcome(
        np.exp(rows.y), rows.event, np.exp(rows.entry)
    )


TALL = designs.base(np.random.default_rng(0), 700)
WIDE = designs.wide(np.random.default_rng(0), 120, p=160, true=3, size=1)
X, Y = arrays(TALL)
WIDE_X, WIDE_Y = arrays(WIDE)

# These fit to a `y` of plain numbers, which cannot say which rows are censored.
NEED_A_PLAIN_Y = """
    all_zero_sample_weights_error dict_unchanged dont_overwrite_parameters dtype_object
    estimators_dtypes estimators_fit_returns_self estimators_nan_inf estimators_overwrite_params
    estimators_pickle f_contiguous_array_estimator fit2d_1feature fit2d_1sample fit2d_predict1d
    fit_check_is_fitted fit_idempotent fit_score_takes_y methods_sample_order_invariance
    methods_subset_invariance n_features_in n_features_in_after_fitting pipeline_consistency
    positive_only_tag_during_fit readonly_memmap_input regressor_data_not_an_array regressors_int
    regressors_no_decision_function regressors_train sample_weight_equivalence_on_dense_data
    sample_weights_list sample_weights_not_an_array sample_weights_not_overwritten
    sample_weights_pandas_series sample_weights_shape supervised_y_2d
""".split()  # noqa: SIM905


@pytest.mark.parametrize("estimator", [AFTRegressor(), AFTRegressorCV()], ids=repr)
def test_only_the_checks_that_need_a_plain_y_fail(estimator):
    results = check_estimator(estimator, on_fail=None, on_skip=None)
    assert sum(one["status"] == "passed" for one in results) > 15
    for name, error in (
        (r["check_name"], r["exception"]) for r in results if r["status"] == "failed"
    ):
        assert name[6:] in NEED_A_PLAIN_Y
        assert "takes no plain y" in f"{error} {error.__cause__ or error.__context__}"


class GivenEvents(AFTRegressorCV):
    """Takes a plain `y` as the logs of times that all end in events."""

    def fit(self, X, y, sample_weight=None):
        return super().fit(X, self._events(y), sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, self._events(y), sample_weight)

    def _events(self, y):
        y = check_array(y, ensure_2d=False, input_name="y")
        return outcome(np.exp(y / (1 + np.abs(y).max())), np.ones(len(y)))


@pytest.mark.filterwarnings("ignore::jaxsurv.ConvergenceWarning")
def test_given_outcomes_the_other_checks_pass_too():
    # One wants a column for `y`. The other wants seven digits, from folds that part a row's copies.
    skipped, run = {"supervised_y_2d", "sample_weight_equivalence_on_dense_data"}, set()
    for estimator, check in estimator_checks_generator(GivenEvents()):
        if (name := check.func.__name__[6:]) in set(NEED_A_PLAIN_Y) - skipped:
            check(estimator)
            run.add(name)
    assert len(run) > 25


def test_five_folds_compile_one_fit(caplog):
    x, y = X.assign(more=np.arange(700) % 7, yet=np.arange(700) % 11), Y  # a shape of its own
    with jax.log_compiles():
        scores = cross_val_score(make_pipeline(StandardScaler(), AFTRegressor()), x, y)
    compiled = [line.split()[1] for line in caplog.messages if line.startswith("Compiling")]
    others = "jit(_concordance)", "jit(probe)"  # a process's first program tries XLA's options
    assert [name for name in compiled if name not in others] == ["jit(_fit_and_curve)"]
    assert (scores > 0.55).all()


def test_with_no_penalty_it_is_aft():
    fit = js.aft(as_frame(TALL), "x0 + x1 + x2", **DELAYED)
    model = pickle.loads(pickle.dumps(clone(AFTRegressor(core.Gehan())).fit(X, Y)))
    assert_allclose(model.coef_, fit.coef, atol=0.01 * fit.se.min())
    assert model.feature_names_in_.tolist() == ["x0", "x1", "x2"]
    new, times = X[:4].assign(age=[0.5, 0.5, 0.6, 0.9]), [1, 2, 1e3]
    for tail in ("nan", "flat"):
        found = model.predict_survival(X[:4], times, given=new["age"], tail=tail)
        assert_allclose(found, fit.predict_survival(new, times, given="age", tail=tail), atol=0.005)
    wanted = fit.predict_quantile(new, 0.4, given=0.5)
    assert_allclose(model.predict_quantile(X[:4], 0.4, given=0.5), wanted, rtol=0.01)
    steps = model.predict_survival_function(X[:4], given=new["age"])
    assert_allclose([one(times) for one in steps], found)
    assert steps[0](2) == found[0, 1] == steps[0].y[steps[0].x <= 2][-1]
    wanted = losses.concordance(model.predict(X), TALL.y, TALL.event, entry=TALL.entry)
    assert model.score(X, Y) == pytest.approx(float(wanted), abs=1e-5)
    with pytest.raises(ValueError, match="same order"):
        model.predict(X[["x1", "x0", "x2"]])
    with refused("columns 'x0' and 'x2'", 'drop="first"'):
        model.fit(X.assign(x2=1 - X["x0"]), Y)
    assert not hasattr(model, "coef_")


@pytest.fixture(scope="module")
def chosen():
    return AFTRegressorCV(cv=GroupKFold(5)).fit(WIDE_X, WIDE_Y, groups=np.arange(120) % 5)


def test_cross_validation_is_a_path_for_each_fold(x64, chosen):
    def path(weights, penalties):
        found = core.penalised_path(WIDE.sample(weights=weights), penalties=penalties)
        return np.asarray(found.coef)

    best = chosen.cv_loss_.argmin()
    assert chosen.alpha_ == chosen.alphas_[best]
    assert_allclose(chosen.coef_path_, path(np.ones(120), chosen.alphas_), atol=0.01)
    assert set(np.argsort(-np.abs(chosen.coef_))[:3]) == {0, 1, 2}
    held, centred = np.zeros((120, len(chosen.alphas_))), WIDE.x - WIDE.x.mean(axis=0)
    for fold in np.arange(120) % 5 == np.arange(5)[:, None]:
        slopes = pd.DataFrame(path(1.0 * ~fold, chosen.alphas_ * 1.25**0.5)).ffill()
        held[fold] = centred[fold] @ slopes.to_numpy().T
    rows = {"y": WIDE.y, "event": WIDE.event, "entry": WIDE.entry}
    assert_allclose(chosen.cv_loss_, [losses.gehan(own, **rows) for own in held.T], rtol=0.01)
    curve = core.residual_curve(held[:, best] + WIDE.x.mean(axis=0) @ chosen.coef_, **rows)
    for q in (0.2, 0.5, 0.8):
        assert_allclose(chosen.curve_.quantile(0.0, q), curve.quantile(0.0, q), atol=0.05)


def test_the_plots_show_the_path_and_the_losses(chosen):
    path, loss = (draw(ax=Figure().add_subplot()) for draw in (chosen.plot_path, chosen.plot_cv))
    assert_allclose(loss.lines[0].get_xydata().T, [chosen.alphas_, chosen.cv_loss_])
    first = WIDE_X.columns.get_loc(path.get_legend().get_texts()[0].get_text())
    assert_allclose(path.lines[0].get_ydata(), (chosen.coef_path_ * WIDE.x.std(axis=0))[:, first])
    odd = pickle.loads(pickle.dumps(chosen))
    odd.feature_names_in_ = "_$5 < $" + odd.feature_names_in_
    assert b"_$5 &lt; $x0" in image(odd.plot_path, "svg")


def test_a_search_with_weights_and_an_unpenalised_column():
    weights, model = np.arange(120) % 3, AFTRegressor(unpenalised=["x9"])
    search = GridSearchCV(model, {"alpha": [9, 0.12], "l1_ratio": [1, 0.9]}, cv=3)
    best = search.fit(WIDE_X, WIDE_Y, sample_weight=weights).best_estimator_
    assert best.alpha_ == 0.12
    copies = np.repeat(np.arange(120), weights)
    repeated = clone(best).fit(WIDE_X.iloc[copies], WIDE_Y[copies], np.ones(120))
    assert_allclose(best.coef_, repeated.coef_, atol=1e-6)
    assert np.flatnonzero(best.set_params(alpha=9).fit(WIDE_X, WIDE_Y, weights).coef_) == [9]
    with pytest.warns(js.ConvergenceWarning, match="path ended at alpha=0.0"):
        assert best.set_params(alpha=1e-5).fit(WIDE_X, WIDE_Y, weights).alpha_ > 0.01
    rare = np.arange(120) == np.flatnonzero(WIDE.event & (weights > 0))[0]
    with pytest.warns(js.DataWarning, match="In 1 fold"):
        best.set_params(alpha=9).fit(WIDE_X.assign(x9=rare), WIDE_Y, weights)
    with refused("unpenalised column 'x9'"):
        best.fit(WIDE_X.assign(x9=~WIDE.event), WIDE_Y, weights)


def test_tall_data_keep_their_own_residuals():
    model = AFTRegressor(alpha=0.05).fit(X, Y)
    wanted = core.residual_curve(model.predict(X), TALL.y, TALL.event, entry=TALL.entry)
    assert_allclose(model.curve_.quantile(0.0, 0.5), wanted.quantile(0.0, 0.5), rtol=1e-5)


def test_scikit_survivals_outcomes_and_metrics():
    metrics = pytest.importorskip("sksurv.metrics")
    theirs = np.rec.fromarrays([TALL.event, Y["time"]], names="dead,days")
    scorer = metrics.as_integrated_brier_score_scorer(AFTRegressor(), times := [0.5, 1, 2])
    model = scorer.fit(X, theirs).estimator_
    wanted = metrics.concordance_index_censored(TALL.event, Y["time"], -model.predict(X))[0]
    assert model.score(X, theirs) == pytest.approx(wanted)
    chances, ours = model.predict_survival(X, times, tail="flat"), outcome(Y["time"], TALL.event)
    assert metrics.integrated_brier_score(ours, ours, chances, times) == -scorer.score(X, theirs)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: outcome([1, 2], [1, 2]), ["event is neither", "row 1,"]),
        (lambda: outcome([1, np.nan], [1, 1]), ["time is missing", "row 1,"]),
        (lambda: outcome([0, 2], [1, 1]), ["zero or less", "row 0,"]),
        (lambda: outcome([3, 2], [1, 1], [60, 70]), ["same clock", "rows 0 and 1"]),
        (lambda: outcome([3, 2], [1, 1], [3, 0]), ["equals entry", "row 0,"]),
        (lambda: outcome([3, 2], [1, 1], [-1, 0]), ["entry is negative"]),
        (lambda: outcome([3, 2], ["dead", "alive"]), ["event must hold numbers"]),
        (lambda: outcome(pd.to_timedelta([3, 2], "D"), [1, 1]), ["durations"]),
        (lambda: outcome([3, 2], [1]), ["event has shape (1,)"]),
        (lambda: AFTRegressor().fit(X, Y[1:]), ["700 rows", "699"]),
        (
            lambda: AFTRegressor().fit(X.mask(X.iloc[3, 1] == X), Y),
            ["column 'x1', in row 3,", "Imputer"],
        ),
        (lambda: AFTRegressor().fit(X.assign(arm="a"), Y), ["unlike 'arm'", "OneHotEncoder"]),
        (lambda: AFTRegressorCV(cv=[]).fit(X, Y), ["one split or more"]),
        (lambda: AFTRegressor().fit(X, Y, -np.ones(700)), ["sample_weight is negative"]),
        (lambda: AFTRegressor().fit(X, Y, ~TALL.event), ["no row as an event"]),
        (lambda: AFTRegressor().fit(WIDE_X, WIDE_Y), ["160 columns", "AFTRegressorCV"]),
        (lambda: AFTRegressor("huber", alpha=1).fit(X, Y), ['method="gehan"']),
        (lambda: AFTRegressor(alpha=-1).fit(X, Y), ["zero or more"]),
        (lambda: AFTRegressorCV(l1_ratio=[0.5, 1]).fit(X, Y), ["one number"]),
        (lambda: AFTRegressorCV(unpenalised=["X1"]).fit(X, Y), ["Did you mean 'x1'"]),
        (lambda: AFTRegressorCV(unpenalised=[True]).fit(X, Y), ["by name or by place"]),
        (lambda: AFTRegressorCV(unpenalised=[0, 1, 2]).fit(X, Y), ["every column"]),
        (lambda: AFTRegressorCV().fit(X, Y, groups=Y["event"]), ["GroupKFold"]),
        (lambda: js.aft(as_frame(WIDE), " + ".join(WIDE_X), **DELAYED), ["AFTRegressorCV"]),
    ],
)
def test_mistakes_are_named(call, words):
    with refused(*words):
        call()
