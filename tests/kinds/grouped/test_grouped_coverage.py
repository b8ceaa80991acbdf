import numpy as np
import pytest

from studies import grouped_models as models
from tests.support.coverage import assert_rate_at_least


@pytest.mark.parametrize(
    ("design", "name", "gamma", "printed"),
    [("twin", "I", 4, 0.947), ("twin", "III", 2, 0.946), ("triangular", "II", 3, 0.952)],
)
def test_the_papers_coverage_is_reached_with_narrower_intervals(design, name, gamma, printed):
    group = models.DESIGNS[design]
    model = models.paper_model(name, gamma, group.max() + 1)
    truth, intervals = models.fixed_runs(model, group, 600, np.random.default_rng(1))
    assert_rate_at_least(sum(item.low <= truth <= item.high for item in intervals), 600, printed)
    assert np.mean([item.details["gain"] for item in intervals]) > 0.15


@pytest.mark.long
def test_coverage_holds_at_the_stop_without_running_long():
    rng, model, group = np.random.default_rng(2), models.normal(np.zeros(4)), np.arange(9000) % 4
    runs = [models.stopped_run(model, group, 0.5, rng, half_width=0.15) for _ in range(400)]
    hits, total = np.sum(runs, axis=0)
    assert_rate_at_least(hits, 400, 0.95)
    known_density = np.pi / 2 * (1.96 / 0.15) ** 2
    assert known_density < total / 400 < 1.8 * known_density
