"""Settings and results of the tails analytic."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from nightdesk.schemas.section import Among, Section
from nightdesk.schemas.table import View, day, flag, integer, real, text

FEWEST_DAYS = 250


class TailsSettings(Section):
    """`[tails]`"""

    symbols: tuple[str, ...] = ()
    """Two or more symbols that have prices. Each is tested as a leader of each other, once a month."""
    levels: tuple[Annotated[float, Field(ge=0.02, le=0.98)], ...] = Field(default=(0.05, 0.1), min_length=1)
    """The quantiles of daily returns to test, from 0.02 to 0.98. Those below 0.5 are in the lower tail."""
    window_days: int = Field(default=1000, ge=FEWEST_DAYS, le=10_000)
    """Trading days of returns in each test. A pair needs 250."""
    significance: float = Field(default=0.05, ge=0.001, le=0.25)
    """The chance of any false link in a month, over all pairs and levels."""
    test: Annotated[str, AfterValidator(Among("tails.methods:METHODS"))] = "filtered"
    """The paper's test is `asymptotic`. It has the wrong size, so its results carry a caveat."""

    @model_validator(mode="after")
    def _has_pairs(self) -> Self:
        for key, values in (("symbols", self.symbols), ("levels", self.levels)):
            if repeated := [value for value in values if values.count(value) > 1]:
                raise ValueError(f"{key} has {repeated[0]!r} twice; list it once")
        if len(self.symbols) == 1:
            raise ValueError(f"symbols has only {self.symbols[0]!r}, and a test needs a pair; list two or more")
        return self


class Config(Section):
    tails: TailsSettings = TailsSettings()


SPILLOVERS = View(
    name="tail_spillovers",
    doc="Whether one symbol's return helps to predict a quantile of another's on the next day. The tests are made on "
    "the first trading day of a month, and each date repeats those of its month.",
    key={
        "source": text("The symbol that may lead"),
        "target": text("The symbol that may follow"),
        "level": real("The quantile of the target's daily return: 0.05 is its lower tail", gt=0, le=1),
    },
    values={
        "statistic": real("In standard deviations of its law under no causality; only large positive values reject"),
        "p_value": real("Of this test alone", ge=0, le=1),
        "adjusted_p_value": real("After Holm's correction for all the date's pairs and levels", ge=0, le=1),
        "significant": flag("Whether `adjusted_p_value` is at most the configured significance"),
        "rate_after_fall": real(
            "How often the target was below its own-past quantile after the worst tenth of the source's days. It is "
            "in sample, and near `level` if there is no link",
            ge=0,
            le=1,
        ),
        "days": integer("Days in the test", ge=1),
        "tested_on": day("The last day of the test's window"),
    },
)

TESTS = View(name="_tail_tests", doc="The month's tests.", key=SPILLOVERS.key, values=SPILLOVERS.values)

DOUBTS = View(
    name="_tail_doubts",
    doc="The caveats on the month's tests, which each of its dates repeats.",
    key={"kind": text("As in `caveats`"), "item": text("As in `caveats`")},
    values={"severity": text("As in `caveats`"), "message": text("As in `caveats`")},
)

VIEWS: tuple[View, ...] = (SPILLOVERS, TESTS, DOUBTS)
