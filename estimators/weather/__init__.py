"""Temperature futures, and the regression that measures an exposure to temperature."""

from nightdesk.estimators.weather.differencing import DifferenceFit, difference_regression

__all__ = ["DifferenceFit", "difference_regression"]
