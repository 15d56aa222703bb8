from itertools import permutations

import numpy as np
import pytest
from scipy.special import expit, ndtr
from scipy.stats import binomtest, entropy
from sklearn.metrics import roc_auc_score

from nightdesk.estimators.default import SmoothSVM
from nightdesk.estimators.default.blending import blend_weights
from nightdesk.estimators.default.boosting import boost, fit_boosting
from nightdesk.estimators.default.calibration import fit_curve
from nightdesk.estimators.default.classifier import Sample
from nightdesk.estimators.scoring import ratings as metrics


def test_accuracy_ratio_is_twice_the_auc_less_one_and_the_area_under_the_cap_curve():
    rng = np.random.default_rng(0)
    failed = rng.random(500) < 0.1
    score = np.round(failed + rng.standard_normal(500))
    ratio = metrics.accuracy_ratio(failed, score)
    assert ratio == pytest.approx(2 * roc_auc_score(failed, score) - 1)
    shares = np.linspace(0, 1, 501)
    area = np.trapezoid(metrics.cap_curve(failed, score, shares), shares)
    assert ratio == pytest.approx((area - 0.5) / (0.5 - failed.mean() / 2))
    assert np.isnan(metrics.accuracy_ratio(np.zeros(500), score))


def test_the_interval_covers_the_true_ratio_and_does_not_shrink_when_firms_repeat():
    rng, failed, firm = np.random.default_rng(0), np.arange(600) < 30, np.arange(600)
    scores = 1.5 * failed + rng.standard_normal((600, 600))
    low, high = np.transpose([metrics.accuracy_interval(failed, score, firm) for score in scores])
    truth = 2 * ndtr(1.5 / np.sqrt(2)) - 1
    assert np.mean((low < truth) & (truth < high)) == pytest.approx(0.95, abs=0.025)
    repeated = metrics.accuracy_interval(*(np.tile(values, 4) for values in (failed, scores[0], firm)))
    assert repeated == pytest.approx((low[0], high[0]), abs=0.005)


def test_stability_and_the_binomial_test_match_scipy():
    before, after = np.array([50, 30, 20, 0]), np.array([80, 60, 60, 0])
    assert metrics.population_stability(before, after) == pytest.approx(entropy(before, after) + entropy(after, before))
    expected = [2 * binomtest(9, 300, 0.01, "greater").pvalue, 2 * 0.99**300]
    assert metrics.binomial_p_value(np.array([9, 0]), np.array([300, 300]), np.array(0.01)) == pytest.approx(expected)


def test_calibration_recovers_a_known_map_from_partly_hidden_scores():
    rng = np.random.default_rng(0)
    unknown = rng.choice([0, 0.5], 100_000)
    seen, hidden = np.sqrt([1 - unknown, unknown]) * rng.standard_normal((2, 100_000))
    failed = rng.random(100_000) < expit(-5 + 1.2 * (seen + hidden))
    curve, scores = fit_curve(seen, failed, unknown, np.ones(100_000)), np.array([0, 1, 2.5])
    assert curve.at(scores) == pytest.approx(-5 + 1.2 * scores, abs=0.15)


def test_the_curve_bends_with_the_truth_and_its_level_follows_the_recent_years():
    rng = np.random.default_rng(0)
    score, years = rng.standard_normal(200_000), rng.choice([1, 30], 200_000)

    def truth(score):
        return -5 + 0.6 * score + 1.2 * np.maximum(score - 1.28, 0)

    failed = rng.random(200_000) < expit(truth(score) - 0.7 * (years == 30))
    curve, scores = fit_curve(score, failed, np.zeros(200_000), years), np.array([-1, 1, 2, 3])
    assert curve.at(scores) == pytest.approx(truth(scores), abs=0.2)
    assert curve.base_rate == pytest.approx(failed[years == 1].mean(), rel=0.02)


def test_the_slope_follows_the_recent_years_and_steepening_keeps_the_mean_pd():
    rng = np.random.default_rng(0)
    score, years = rng.standard_normal(60_000), rng.choice([1, 15], 60_000)
    failed = rng.random(60_000) < expit(np.where(years == 1, -4 + 1.5 * score, -3.2 + 0.7 * score))
    plain, steep = (fit_curve(score, failed, np.zeros(60_000), years, factor) for factor in (1, 1.2))
    assert np.ptp(plain.at(np.array([0, 2]))) / 2 == pytest.approx(1.5, abs=0.15)
    assert np.diff(steep.log_odds) == pytest.approx(1.2 * np.diff(plain.log_odds))
    assert expit(steep.at(score)).mean() == pytest.approx(expit(plain.at(score)).mean(), rel=0.03)


def test_the_blend_keeps_its_prior_on_a_few_defaults_and_finds_the_better_model_on_many():
    rng = np.random.default_rng(0)
    scores = rng.standard_normal((40_000, 2))
    failed = rng.random(40_000) < expit(-4 + 1.5 * scores[:, 0])
    assert blend_weights(scores[:150], failed[:150], np.ones(2)) == pytest.approx([0.5, 0.5], abs=0.15)
    assert blend_weights(scores, failed, np.ones(2))[0] > 0.9


@pytest.mark.parametrize("sign", [1, -1])
def test_the_pd_rises_with_the_score_however_a_few_defaults_fall(sign):
    score = np.linspace(-1.7, 1.7, 200)
    log_odds = fit_curve(sign * score, score > 1.64, np.zeros(200), np.ones(200)).at(score)
    assert np.all((np.gradient(log_odds, score) > 0) & (np.gradient(log_odds, score) < 5))
    assert expit(log_odds).sum() == pytest.approx(4)


@pytest.fixture(scope="module")
def sample():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((800, 3))
    return x, rng.random(800) < expit(x[:, 0] * (1 + x[:, 1]) - 1)


def test_the_copied_trees_score_as_lightgbm_does_and_split_their_score_by_shapley_values(sample):
    x, y = sample
    x = np.where(np.abs(x) < 0.2, 0, x)  # LightGBM cuts at 1e-35 either side of 0
    rows = Sample(x, y, [-1, 0, 0], np.arange(800), np.ones(800))  # a direction that the data contradict
    forest, ((share, monotone), (_, free)) = fit_boosting(rows).scorer, boost(rows)
    theirs = share * monotone.predict(x, raw_score=True) + (1 - share) * free.predict(x, raw_score=True)
    assert forest.score(x) == pytest.approx(theirs, abs=1e-4)
    line = np.column_stack([np.linspace(-3, 3, 50), np.full((50, 2), 1.0)])  # along which true risk rises
    assert np.all(np.diff(monotone.predict(line)) <= 0)
    assert forest.score(line)[-1] > forest.score(line)[0]
    expected = np.zeros((20, 3))
    for order in permutations(range(3)):
        point = np.zeros((20, 3))
        for column in order:
            before = forest.score(point)
            point[:, column] = x[:20, column]
            expected[:, column] += (forest.score(point) - before) / 6
    assert forest.contributions(x[:20]) == pytest.approx(expected, abs=1e-10)


def test_boosting_finds_a_pure_interaction_of_inputs_whose_direction_it_was_told():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((8_000, 10))
    truth = -3 + 1.5 * x[:, 0] * x[:, 1]
    failed = rng.random(8_000) < expit(truth)
    rows = Sample(x, failed, [1, -1, *[0] * 8], np.arange(8_000), np.ones(8_000)).take(np.arange(4_000))
    found, best = (
        metrics.accuracy_ratio(failed[4_000:], score[4_000:]) for score in (fit_boosting(rows).scorer.score(x), truth)
    )
    assert found > 0.75 * best


def test_kernel_contributions_sum_to_the_distance_from_the_median_firm(sample):
    x, y = sample
    kernel = SmoothSVM().fit(x, y).scorer_
    parts = kernel.contributions(x)
    assert parts.sum(axis=1) == pytest.approx(kernel.score(x) - kernel.score(np.zeros((1, 3))), abs=1e-8)
    assert np.abs(parts[:, 2]).mean() < np.abs(parts[:, 0]).mean() / 3


def test_error_rates_and_the_binomial_interval_match_a_count_by_hand():
    failed, flagged = np.array([[1, 1, 0, 0, 0, 0], [1, 0, 1, 0, 0, 0]], bool)
    assert metrics.error_rates(failed, flagged) == (0.5, 0.25)
    assert metrics.binomial_interval(10, 0.5).tolist() == [0.2, 0.8]
