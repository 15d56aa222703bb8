"""Default scores: a model each quarter, the scores that change each day, and the dates on which they hold."""

from nightdesk.tasks.contract import Analytic
from nightdesk.tasks.default.fit import Fit
from nightdesk.tasks.default.scores import Changes, Scores
from nightdesk.tasks.default.summary import summarise

ANALYTIC = Analytic("default", (Fit(), Changes(), Scores()), summarise)
