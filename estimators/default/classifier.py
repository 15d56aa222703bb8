"""What the classifiers share."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from nightdesk.estimators.default.scorers import Scorer


def labelled(estimator: Any, X: Any, y: Any) -> tuple[np.ndarray, np.ndarray]:
    """The checked inputs, and which rows have the greater class, which stands for default. It sets `classes_`."""
    inputs, labels = validate_data(estimator, X, y, dtype=float)
    check_classification_targets(labels)
    estimator.classes_ = classes = np.unique(labels)
    if len(classes) != 2:
        raise ValueError(f"Only binary classification is supported. The labels have {len(classes)} class(es).")
    return inputs, labels == classes[1]


def downsample(failed: np.ndarray, sound_count: int, generator: Any) -> np.ndarray:
    """The positions of all defaulters and of at most `sound_count` other rows, drawn without replacement."""
    return np.concatenate([np.flatnonzero(failed), generator.permutation(np.flatnonzero(~failed))[:sound_count]])


class Sample(NamedTuple):
    """Training rows. Sound firms are plentiful and say little each, so a fit sees a random draw of them."""

    inputs: np.ndarray
    failed: np.ndarray
    directions: list[int]
    lots: np.ndarray
    """A random number for each row, which is the same at every refit, so that the draw changes little."""
    weights: np.ndarray
    """Lower for old outcomes, and for the newest, so that a model which takes weights holds stiller at a refit."""

    def take(self, rows: np.ndarray) -> "Sample":
        return Sample(self.inputs[rows], self.failed[rows], self.directions, self.lots[rows], self.weights[rows])

    def draw(self, sound: int, per_default: int = 0) -> "Sample":
        """Every defaulter, and `sound` other rows, or `per_default` for each defaulter if that is more."""
        order = np.lexsort([self.lots, ~self.failed])
        return self.take(order[: self.failed.sum() + max(sound, per_default * self.failed.sum())])


class Fitted(NamedTuple):
    scorer: Scorer
    converged: bool = True


class ScoreClassifier(ClassifierMixin, BaseEstimator):
    """A classifier of two classes whose fit leaves plain arrays in `scorer_`. A positive score predicts default."""

    classes_: np.ndarray
    scorer_: Scorer

    def _inputs(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        return validate_data(self, X, dtype=float, reset=False)

    def decision_function(self, X: Any) -> np.ndarray:
        """The score f(x), which is no probability.

        Parameters
        ----------
        X : array_like
            Shape (firms, inputs), with the columns that `fit` saw.

        Returns
        -------
        numpy.ndarray
            One for each firm. Higher is riskier, and a positive one predicts default.

        Examples
        --------
        >>> import numpy as np
        >>> from nightdesk.estimators.default import SmoothSVM
        >>> X = np.random.default_rng(0).standard_normal((300, 3))
        >>> y = X[:, 1] > 0.5
        >>> np.sign(SmoothSVM().fit(X, y).decision_function([[0, -1, 0], [0, 1.5, 0]])).tolist()
        [-1.0, 1.0]
        """
        inputs = self._inputs(X)
        return self.scorer_.score(inputs)

    def predict(self, X: Any) -> np.ndarray:
        """The class of default where `decision_function` is positive, and else the other.

        Parameters
        ----------
        X : array_like
            Shape (firms, inputs), with the columns that `fit` saw.

        Returns
        -------
        numpy.ndarray
            One of `classes_` for each firm.

        Examples
        --------
        >>> import numpy as np
        >>> from nightdesk.estimators.default import SmoothSVM
        >>> X = np.random.default_rng(0).standard_normal((300, 3))
        >>> y = X[:, 1] > 0.5
        >>> SmoothSVM().fit(X, y).predict([[0, -1, 0], [0, 1.5, 0]]).tolist()
        [False, True]
        """
        risky = self.decision_function(X) > 0
        return self.classes_[risky.astype(int)]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags
