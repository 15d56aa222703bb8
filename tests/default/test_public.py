import pydoc
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn.exceptions import ConvergenceWarning

from nightdesk.estimators import default
from nightdesk.estimators.default import BACT, SmoothSVM, accuracy_ratio, financial_ratios, ssvm, uniform_design_search


def test_every_name_is_listed_and_scoring_does_not_load_scikit_learn():
    assert {"BACT", "RATIOS", "accuracy_ratio"} <= set(dir(default))
    program = (
        "import sys, nightdesk.tasks.default, nightdesk.estimators.surface.methods\n"
        "from nightdesk.estimators.default import accuracy_ratio, financial_ratios\n"
        "assert not {'sklearn', 'statsmodels'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)


def test_frames_and_series_are_taken_by_position():
    now = pd.DataFrame({"firm": ["a", "b"], "cash": [10, 20], "total_assets": [100, 50]}, index=[7, 3])
    ratios = pd.DataFrame(financial_ratios(now, pd.DataFrame({"cash": [5, 30]})), columns=default.RATIOS)
    assert ratios[["cash_to_assets", "cash_growth"]].to_numpy().tolist() == [[0.1, 0.5], [0.4, -0.5]]
    assert accuracy_ratio(pd.Series([-1, 1], index=[7, 3]), now["cash"]) == 1


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: accuracy_ratio([0.2, 0.7], [0, 1]), "outcomes first"),
        (lambda: accuracy_ratio([np.nan, 0, 1], [1, 2, 3]), "holds nan"),
        (lambda: accuracy_ratio([0, 1], [1, 2, 3]), "equally long"),
        (lambda: financial_ratios({"cash": [1], "sales": [1, 2]}), "cash has shape"),
        (lambda: BACT().predict_interval([[0.0]], 90), "such as 0.9"),
        (lambda: BACT().predict_interval([[0.0]], 0.05), "such as 0.9"),
        (lambda: uniform_design_search(max, {"a": (-2, 2), "b": (1, 2)}), "not their logs"),
    ],
)
def test_a_probable_slip_is_refused(slip, message):
    with pytest.raises(ValueError, match=message):
        slip()


def test_a_smooth_svm_that_stops_at_its_cap_says_so(monkeypatch):
    x = np.random.default_rng(0).standard_normal((100, 2))
    assert SmoothSVM().fit(x, x[:, 0] > 0).converged_
    monkeypatch.setattr(ssvm, "MAX_STEPS", 1)
    with pytest.warns(ConvergenceWarning, match="lower C"):
        assert not SmoothSVM().fit(x, x[:, 0] > 0).converged_


@pytest.mark.parametrize("function", [accuracy_ratio, financial_ratios])
def test_help_shows_a_signature_that_can_be_read(function):
    assert "numpy._typing" not in pydoc.render_doc(function)
