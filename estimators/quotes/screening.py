"""Quotes that disagree with their own expiry's smile on the same day. No factor model has a say."""

import numpy as np

from nightdesk.estimators.quotes.parity import NORMAL_MAD

NEIGHBOURS = 6


def off_the_smile(log_strike: np.ndarray, log_iv: np.ndarray, allowance: np.ndarray) -> np.ndarray:
    """Which of one expiry's quotes, sorted by strike, their neighbours contradict.

    Each pair among a quote's six neighbours predicts it by a straight line. A quote is off when it misses the median
    prediction by more than its `allowance`, and by far more than both the disagreement among those predictions (which
    is large where the smile bends) and the usual miss in this expiry. Fewer than five quotes cannot outvote one.
    """
    count = len(log_iv)
    if count < 5:
        return np.zeros(count, bool)
    width = min(NEIGHBOURS, count - 1)
    own = np.arange(count)[:, None]
    others = np.clip(own - width // 2, 0, count - 1 - width) + np.arange(width)
    others += others >= own
    left, right = (others[:, side] for side in np.triu_indices(width, 1))
    slope = (log_iv[right] - log_iv[left]) / (log_strike[right] - log_strike[left])
    predictions = log_iv[left] + slope * (log_strike[own] - log_strike[left])
    expected = np.median(predictions, axis=1)
    disagreement = np.median(np.abs(predictions - expected[:, None]), axis=1)
    miss = np.abs(log_iv - expected)
    return miss > np.maximum(allowance, 5 * np.maximum(disagreement, NORMAL_MAD * np.median(miss)))


def off_the_other_side(
    log_strike: np.ndarray, iv: np.ndarray, smile_log_strike: np.ndarray, smile_iv: np.ndarray, years: float
) -> np.ndarray:
    """Which in-the-money volatilities are over 10% from the smile; more is allowed beyond the smile's last strike."""
    expected = np.interp(log_strike, smile_log_strike, smile_iv)
    beyond = np.abs(log_strike - np.clip(log_strike, smile_log_strike[0], smile_log_strike[-1]))
    return np.abs(np.log(iv / expected)) > 0.1 + np.minimum(0.25 * beyond / (expected * np.sqrt(years)), 0.3)
