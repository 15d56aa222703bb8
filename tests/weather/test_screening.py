"""Temperatures that are in range, and yet no measurements in Celsius."""

import numpy as np
import pytest

from nightdesk.estimators.weather import screening


@pytest.fixture
def series(made):
    return made.temperatures("2000-01-01", "2019-12-31")["temperature"].to_numpy().round(1)


@pytest.mark.parametrize("code", [0, -9.9])
def test_a_code_for_a_missing_day_is_found_and_nothing_else(series, code):
    assert not screening.codes(series).any()
    series[::50], series[7::90] = code, np.nan
    assert (screening.codes(series) == (series == code)).all()


def test_a_stuck_value_is_found_but_not_the_tropics_in_whole_degrees(series):
    assert not screening.repeats((28 + series / 12).round()[::7]).any()
    series[100:110] = 33.3
    assert np.flatnonzero(screening.repeats(series)).tolist() == list(range(100, 110))


def test_a_lasting_shift_is_found_when_no_single_day_is_an_outlier():
    anomaly = np.random.default_rng(0).standard_normal(5000)
    assert not screening.shifts(anomaly).any()
    anomaly[-10:] += 4
    assert screening.shifts(anomaly)[-1] and not screening.outliers(anomaly).any()


@pytest.mark.parametrize(("coldest", "hottest"), [(-26, 5), (-7, 7), (-45, 16), (-7, 33), (11, 40), (27, 29)])
def test_normals_tell_fahrenheit_from_celsius_unless_summers_freeze(coldest, hottest):
    normal = np.array([coldest, hottest])
    assert not screening.is_too_hot(normal) and screening.is_too_hot(1.8 * normal + 32)
