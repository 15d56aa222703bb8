"""Fits every model, scores it on firms and on years that it has not seen, and blends and calibrates on those scores."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit, softmax

from nightdesk.estimators.default.blending import blend_weights
from nightdesk.estimators.default.calibration import Curve, fit_curve, phased_in
from nightdesk.estimators.default.classifier import Fitted, Sample
from nightdesk.estimators.default.methods import METHODS, SELECTIONS, Learner
from nightdesk.estimators.default.model import Model, Rating
from nightdesk.estimators.default.ranks import fit_ranks
from nightdesk.estimators.default.ratios import DIRECTIONS, RATIOS
from nightdesk.estimators.default.scorers import Scorer
from nightdesk.estimators.default.search import uniform_design_search
from nightdesk.estimators.default.statements import Statements, months_after
from nightdesk.estimators.default.validation import FEWEST_DEFAULTS, Split, across_firms, lots, out_of_time
from nightdesk.estimators.methods import Method
from nightdesk.estimators.scoring.ratings import accuracy_ratio, cap_curve

YEARS = 3
WATCHED_SHARE = 0.07
FIT_HALF_LIFE_YEARS = 6
STEEPENING = 1.05
"""A curve is fitted to the scores of fits on two thirds of the firms, and serves the fit on all, which ranks better.
On held-out US firms up to 2012, its slopes needed this factor, with market values and without."""


class TooLittleData(ValueError):
    """No model can be fitted."""


def _configured(method: Method[Any], settings: Mapping[str, Any]) -> Callable[..., Any]:
    return partial(method.function, **{key: settings[key] for key in method.settings})


def _tuned(method: Learner, fit: Callable[..., Fitted], early: Sample, late: Sample) -> dict[str, float]:
    """The geometric mean of the trials, weighted by merit. The best trial alone is mostly luck, and jumps about."""
    inputs, failed, *_ = late.draw(4_000)
    trials, merits = [], []

    def merit(**parameters: float) -> float:
        trials.append(list(parameters.values()))
        merits.append(accuracy_ratio(failed, fit(early, **parameters, **method.while_tuning).scorer.score(inputs)))
        return merits[-1]

    uniform_design_search(merit, method.bounds, runs=(9,))
    weights = softmax(np.array(merits) * np.sqrt(failed.sum()) / 0.3)  # in about the standard error of a difference
    return dict(zip(method.bounds, np.exp(weights @ np.log(trials)).tolist(), strict=True))


@dataclass(frozen=True)
class _Member:
    """The fit on all rows, with its `mean` and `spread`; and standardised scores of rows that a fit had not seen."""

    scorer: Scorer
    mean: float
    spread: float
    across_firms: np.ndarray
    validated: np.ndarray
    converged: bool


def _member(fit: Callable[[Sample], Fitted], sample: Sample, folds: list[Split], split: Split | None) -> _Member:
    inputs, failed, *_ = sample.draw(4_000)
    converged = []

    def scaled(part: Sample) -> tuple[Scorer, float, float]:
        """Mean and spread on the same sound firms put all the fits on one scale."""
        fitted = fit(part)
        converged.append(fitted.converged)
        scores = fitted.scorer.score(inputs[~failed])
        return fitted.scorer, float(scores.mean()), float(scores.std()) if scores.std() > 1e-9 else 1.0

    def unseen(seen: np.ndarray, rows: np.ndarray) -> np.ndarray:
        scorer, mean, spread = scaled(sample.take(seen))
        return (scorer.score(sample.inputs[rows]) - mean) / spread

    scores = np.empty(len(sample.failed))
    for seen, rows in folds:
        scores[rows] = unseen(seen, rows)
    return _Member(*scaled(sample), scores, unseen(*split) if split else scores, all(converged))


def _years(since: np.ndarray, until: date) -> np.ndarray:
    return (np.datetime64(until) - since).astype(float) / 365.25


def _counts(years: np.ndarray, failed: np.ndarray) -> np.ndarray:
    """Weights of outcomes known for so many `years`. Old ones fade, and the defaults keep their total weight."""
    counts = phased_in(years)
    faded = counts * 0.5 ** (years / FIT_HALF_LIFE_YEARS)
    return faded * counts[failed].sum() / faded[failed].sum()


def _curve(statements: Statements, score: np.ndarray, unknown: np.ndarray, as_of: date, year: int) -> Curve | None:
    """For default in the `year`th year after publication, among firms that reached it. None with too few outcomes."""
    start, end = (months_after(statements.published, 12 * years) for years in (year - 1, year))
    rows = (statements.default > start) & (end <= np.datetime64(as_of))
    failed = (statements.default <= end)[rows]
    if min(failed.sum(), (~failed).sum()) < FEWEST_DEFAULTS:
        return None
    return fit_curve(score[rows], failed, unknown[rows], _years(end[rows], as_of), STEEPENING)


def train(statements: Statements, as_of: date, settings: Mapping[str, Any], learn_from_gaps: bool = True) -> Model:
    """`statements` are those whose outcomes were known on `as_of`, and `settings` is the config's `[default]`.

    Three folds of firms give every statement a score from a fit that did not see its firm. Those scores weight the
    blend and calibrate, so both rest on every default and move little from refit to refit. The early statements select
    ratios and tune the SVMs, and a fit on them is validated on the late ones. With too few defaults to split by time,
    nothing is tuned, and the folds validate.

    Without `learn_from_gaps`, that a ratio is missing is no input. What a gap means depends on who gathered the data.
    """
    failed = statements.failed
    defaults = len(set(statements.firm[failed]))
    if min(defaults, len(set(statements.firm)) - defaults) < FEWEST_DEFAULTS:
        raise TooLittleData(
            f"{len(failed):,} statements had a known 12-month outcome by {as_of}, with {defaults} defaults; "
            f"a model needs {FEWEST_DEFAULTS} firms that defaulted and {FEWEST_DEFAULTS} that did not"
        )
    split, folds = out_of_time(statements), across_firms(statements)
    allowed = [name for name in settings["ratios"] or RATIOS if settings["use_market_value"] or "market" not in name]
    earlier = statements.take(split[0]) if split else statements
    wanted = _configured(SELECTIONS[settings["selection"]], settings)(earlier, allowed)
    ranks = fit_ranks(statements.ratios, wanted, statements.standing)
    if ranks is None:
        raise TooLittleData(f"the statements known by {as_of} give no ratio that tells firms apart")
    if not learn_from_gaps:
        ranks = replace(ranks, flagged=[])
    directions = [DIRECTIONS.get(name, 0) for name in ranks.names] + [0] * len(ranks.flagged)
    inputs = ranks.inputs(statements.ratios, statements.standing)
    counts = _counts(_years(months_after(statements.published, 12), as_of), failed)
    sample = Sample(inputs, failed, directions, lots(statements.firm, statements.period_end), counts)

    scores = inputs[:, : len(ranks.names)]
    gap = scores[failed].mean(axis=0) - scores[~failed].mean(axis=0)
    direction = np.linalg.solve(np.linalg.inv(ranks.precision) + 0.1 * np.eye(len(gap)), gap)
    unknown = ranks.unknown_share(statements.ratios, direction)
    clear_sides = np.sign(gap) * (np.abs(gap) > 2 / np.sqrt(defaults))
    sides = [int(known or seen) for known, seen in zip(directions, clear_sides, strict=False)]

    inner = out_of_time(earlier) if split else None
    tuning = [sample.take(split[0][rows]) for rows in inner] if split and inner else []
    members, parameters = {}, {}
    for name in (name for name in METHODS if name in settings["models"]):
        fit = _configured(METHODS[name], settings)
        tuned = _tuned(METHODS[name], fit, *tuning) if tuning and METHODS[name].bounds else {}
        members[name] = _member(partial(fit, **tuned), sample, folds, split)
        parameters[name] = ", ".join(f"{key} = {value:.3g}" for key, value in tuned.items())

    shares = {name: {name: 1.0} for name in members}
    if len(members) > 1:
        names = [name for name in members if METHODS[name].prior_weight or len(members) == 2]
        prior = np.array([METHODS[name].prior_weight or 1 for name in names])
        weights = blend_weights(np.column_stack([members[name].across_firms for name in names]), failed, prior)
        shares["blend"], parameters["blend"] = dict(zip(names, weights.tolist(), strict=True)), " + ".join(names)
    headline, ratings, later = list(shares)[-1], {}, []
    for name, parts in shares.items():
        score = np.sum([share * members[part].across_firms for part, share in parts.items()], axis=0)
        validated = np.sum([share * members[part].validated for part, share in parts.items()], axis=0)
        unit = members[name].spread if name in members else 1.0  # a single model keeps its own raw score
        raw = {part: share * unit / members[part].spread for part, share in parts.items()}
        mean = sum(weight * members[part].mean for part, weight in raw.items())
        curves = []
        for year in range(1, 1 + (YEARS if name == headline else 1)):
            if not (curve := _curve(statements, score, unknown, as_of, year)):
                break
            curves.append(curve.rescaled(mean, unit))
        seen = failed[split[1]] if split else failed
        cap = cap_curve(seen, validated, np.linspace(0, 1, 101)).tolist()
        ratings[name] = Rating(raw, curves[:1], accuracy_ratio(seen, validated), cap, parameters[name])
        if name == headline:
            later = curves[1:]
    model = Model(
        as_of=as_of,
        statements=len(failed),
        defaults=defaults,
        validation="out of time" if split else "across firms",
        headline=headline,
        ranks=ranks,
        direction=direction,
        sides=sides,
        scorers={name: member.scorer for name, member in members.items()},
        ratings=ratings,
        later_years=later,
        shares=shares.get("blend", {}),
        unconverged=[name for name, member in members.items() if not member.converged],
    )
    newest = statements.take(np.argsort(statements.published, kind="stable")[-len(failed) // 5 :])
    log_odds = model.log_odds(model.assess(newest.ratios, newest.standing), as_of)[headline]
    return replace(model, watch_pd=float(expit(np.quantile(log_odds, 1 - WATCHED_SHARE))))
