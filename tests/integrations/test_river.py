import pickle

import numpy as np
import pytest
from river import datasets, evaluate, feature_extraction, linear_model, metrics, preprocessing

from streamci import InputError, Series
from streamci.river import Estimate, HalfWidth, High, Low, WithInterval

VALUES = np.random.default_rng(0).normal(5, 1, 400)


def interval_of(values, **options):
    series = Series(**options)
    series.update_many(values)
    return series.report().intervals[0]


def test_statistics_are_kept_by_group_inside_agg():
    options = {"stat": "quantile:0.5", "level": 0.9}
    parts = [feature_extraction.Agg("v", "g", how(**options)) for how in (Estimate, Low, High)]
    union = (parts[0] + parts[1] + parts[2]).clone()
    for at, value in enumerate(VALUES):
        union.learn_one({"g": at % 2, "v": value})
    expected = interval_of(VALUES[1::2], stats="quantile:0.5", level=0.9)
    assert union.transform_one({"g": 1}) == {
        f"v_quantile:0.5_{part}_by_g": getattr(expected, part)
        for part in ("estimate", "low", "high")
    }


def test_a_pipeline_learns_from_the_first_row_on():
    model = feature_extraction.TargetAgg("g", Low(refresh=0.05)) | linear_model.LinearRegression()
    rows = [({"g": 1}, value) for value in VALUES]
    assert evaluate.progressive_val_score(rows, model, metrics.MAE()).get() < 2


def test_a_refreshed_statistic_does_not_depend_on_who_asked():
    asked, unasked = HalfWidth(default=None, refresh=0.1), HalfWidth(refresh=0.1)
    assert asked.get() is None
    for value in VALUES:
        asked.update(value)
        asked.get()
        unasked.update(value)
    assert asked.get() == unasked.get()
    assert asked.get() in [interval_of(VALUES[:n]).half_width for n in range(360, 401)]


@pytest.mark.parametrize("metric", [metrics.MAE, metrics.RMSE, metrics.Accuracy, metrics.LogLoss])
def test_the_interval_is_centred_on_the_metric_itself(metric):
    if metric in (metrics.MAE, metrics.RMSE):
        data, learner = datasets.TrumpApproval(), linear_model.LinearRegression()
    else:
        data, learner = datasets.Phishing(), linear_model.LogisticRegression()
    model = preprocessing.StandardScaler() | learner
    expected = evaluate.progressive_val_score(data, model.clone(), metric()).get()
    wrapped = evaluate.progressive_val_score(data, model, WithInterval(metric()).clone())
    interval = wrapped.interval
    assert (wrapped.get(), interval.estimate) == pytest.approx((expected, expected))
    assert interval.low < expected < interval.high
    assert repr(wrapped).startswith(metric.__name__)


def test_a_metric_that_is_no_mean_is_refused():
    with pytest.raises(InputError, match="ROCAUC is not a mean"):
        WithInterval(metrics.ROCAUC())


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize(
    ("metric", "other", "data", "learner"),
    [
        (metrics.MAE, metrics.R2, datasets.TrumpApproval, linear_model.LinearRegression),
        (metrics.Accuracy, metrics.LogLoss, datasets.Phishing, linear_model.LogisticRegression),
        (metrics.LogLoss, metrics.F1, datasets.Phishing, linear_model.LogisticRegression),
    ],
)
def test_it_joins_other_metrics_in_either_order(metric, other, data, learner, first):
    def scores(one):
        group = (one + other() if first else other() + one) + other()
        model = preprocessing.StandardScaler() | learner()
        return evaluate.progressive_val_score(data().take(300), model, group.clone())

    found = scores(WithInterval(metric()))
    assert found.get() == scores(metric()).get()
    assert found[0 if first else 1].interval.estimate == pytest.approx(found.get()[not first])


def test_a_prediction_without_a_loss_is_shown_and_spoils_no_later_one():
    group = WithInterval(metrics.MAE()) + metrics.MSE()
    for prediction in [*VALUES[:200], np.nan, *VALUES[200:]]:
        group.update(0.0, prediction)
    interval = group[0].interval
    assert (interval.estimate, interval.status) == (pytest.approx(VALUES.mean()), "unreliable")
    assert "1 predictions" in interval.notes[0]
    assert "1 rejected" in repr(group)


def test_river_calls_it_by_the_metrics_name_also_after_a_clone_and_a_pickle():
    group = (WithInterval(metrics.MAE()) + WithInterval(metrics.RMSE(), level=0.9)).clone()
    group.update(1.0, 3.0)
    group = pickle.loads(pickle.dumps(group))
    rows = [({"x": 1}, value) for value in VALUES[:99]]
    *_, state = evaluate.iter_progressive_val_score(
        rows, linear_model.LinearRegression(), group, 99
    )
    assert list(state) == ["MAE", "RMSE", "Step"]
    assert (state["RMSE"].series.n, state["RMSE"].interval.level) == (100, 0.9)
