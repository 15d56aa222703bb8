"""Rebuilds the models that `default.pretrained = "us-listed"` loads, from the US accounts in NIGHTDESK_REAL_DATA.

The SVMs are left out, since their centres are rows of the data. What ships is coefficients, trees and quantiles.
Gaps are no inputs: first statements are the safer ones in these data, and at a new desk every statement is a first.
"""

import json
from dataclasses import replace
from datetime import date
from pathlib import Path

from default import firm_years
from harness import real_data

from nightdesk.estimators.default import model_file
from nightdesk.estimators.default.training import train
from nightdesk.schemas.default import DefaultSettings

FOLDER = Path(__file__).parents[1] / "estimators/default/pretrained"
AS_OF = date(2020, 4, 1)
ORIGIN = (
    "us-listed, fitted on US listed firms' accounts of 2004-2018 by Lombardo, Pellegrino, Adosoglou, Cagnoni, "
    "Pardalos and Poggi (2022), CC BY 4.0"
)


def short(number: str | float, digits: int = 5) -> float:
    """Rounded to so many significant digits, and an integer if it is whole, which JSON writes without a point."""
    rounded = float(f"{float(number):.{digits}g}")
    return int(rounded) if rounded.is_integer() else rounded


if __name__ == "__main__":
    if not real_data():
        raise SystemExit("set NIGHTDESK_REAL_DATA to the folder that holds accounts/us-1999-2018.csv.gz")
    known = firm_years()[0].settled(AS_OF, 15)
    for name, has_market in (("us-listed", True), ("us-listed-no-market-values", False)):
        settings = DefaultSettings(models=("logit", "boosting"), use_market_value=has_market)
        model = replace(train(known, AS_OF, dict(settings), learn_from_gaps=False), origin=ORIGIN, synthetic=False)
        rounded = json.loads(model_file.to_json(model), parse_float=short)
        trees = rounded["scorers"]["boosting"]
        trees |= {part: [short(number, 4) for number in trees[part]] for part in ("value", "lower", "upper")}
        (FOLDER / f"{name}.json").write_text(json.dumps(rounded, separators=(",", ":")) + "\n", encoding="utf-8")
        print(f"{name}: {model.statements:,} statements of {known.period_end.min()} on, {model.defaults} defaults")
