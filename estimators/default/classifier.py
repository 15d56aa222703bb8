"""What the classifiers share."""

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from nightdesk.estimators.default.scorers import Scorer


def two_classes(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The classes in order, and which rows have the greater, which stands for default."""
    check_classification_targets(labels)
    classes = np.unique(labels)
    if len(classes) != 2:
        raise ValueError(f"Only binary classification is supported. The labels have {len(classes)} class(es).")
    return classes, labels == classes[1]


def downsample(failed: np.ndarray, sound_count: int, generator: Any) -> np.ndarray:
    """The positions of all defaulters and of at most `sound_count` other rows, drawn without replacement."""
    return np.concatenate([np.flatnonzero(failed), generator.permutation(np.flatnonzero(~failed))[:sound_count]])


class ScoreClassifier(ClassifierMixin, BaseEstimator):
    """A classifier of two classes whose fit leaves plain arrays in `scorer_`. A positive score predicts default."""

    classes_: np.ndarray
    scorer_: Scorer

    def _training_data(self, X: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
        inputs, labels = validate_data(self, X, y, dtype=float)
        self.classes_, failed = two_classes(labels)
        return inputs, failed

    def _inputs(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return validate_data(self, X, dtype=float, reset=False)

    def decision_function(self, X: Any) -> np.ndarray:
        inputs = self._inputs(X)
        return self.scorer_.score(inputs)

    def predict(self, X: Any) -> np.ndarray:
        risky = self.decision_function(X) > 0
        return self.classes_[risky.astype(int)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
