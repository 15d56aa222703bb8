"""A copula of any family, fitted on the adaptive window or on a fixed one."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nightdesk.estimators.var.archimedean import LARGEST, Archimedean, NestedGumbel, kendall_matrix
from nightdesk.estimators.var.calibration import ONE_PARAMETER, critical_values
from nightdesk.estimators.var.change_point import SEARCH_DAYS, accepted_window, covariance_statistics
from nightdesk.estimators.var.elliptical import Elliptical, LongRun, fit_gaussian, fit_student
from nightdesk.estimators.var.margins import ranks

FIXED_DAYS = 250

Copula = Archimedean | Elliptical | NestedGumbel


@dataclass(frozen=True)
class CopulaFit:
    """`at_boundary`: the data ask for a dependence that the family lacks, most often a negative one."""

    copula: Copula
    window_days: int
    at_boundary: bool = False


class Dependence:
    """Residuals as (days, shares), oldest first: at least 250 days and 2 shares. Ranks are taken over all of them."""

    def __init__(self, residuals: np.ndarray) -> None:
        if len(residuals) < FIXED_DAYS or residuals.shape[1] < 2 or not np.isfinite(residuals).all():
            raise ValueError(f"a copula needs finite residuals of at least {FIXED_DAYS} days and 2 shares")
        self._ranks = ranks(residuals)

    def fit(self, family: str, adaptive: bool = True, critical: np.ndarray | None = None) -> CopulaFit:
        """`critical` replaces the family's calibrated critical values."""
        days, shares = self._ranks.shape

        def window(statistics: np.ndarray) -> int:
            return accepted_window(statistics, critical_values(family, shares) if critical is None else critical)

        if family in ONE_PARAMETER:
            kind, uniforms = ONE_PARAMETER[family], (self._ranks[: -FIXED_DAYS - 1 : -1] + 1) / (days + 1)
            profile = kind.profile(uniforms)
            length = window(profile.statistics()) if adaptive else FIXED_DAYS
            theta, at_boundary = kind.fit(uniforms[:length], profile.sums[length])
            return CopulaFit(Archimedean(kind, theta, shares), length, at_boundary)
        if family not in ("gaussian", "student", "nested"):
            raise ValueError(f"unknown family {family!r}")
        long_run = self._student if family == "student" else self._gaussian
        length = window(covariance_statistics(long_run.white(SEARCH_DAYS))) if adaptive else FIXED_DAYS
        if family != "nested":
            return CopulaFit(long_run.on_window(length), length)
        tree = NestedGumbel.from_kendall(kendall_matrix(long_run.scores[-length:]))
        return CopulaFit(tree, length, bool(tree.thetas[-1] <= 1 or tree.thetas[0] >= LARGEST))

    @cached_property
    def _student(self) -> LongRun:
        return fit_student(self._ranks)

    @cached_property
    def _gaussian(self) -> LongRun:
        return fit_gaussian(self._ranks)
