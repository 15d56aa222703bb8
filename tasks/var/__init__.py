"""Value at risk and expected shortfall of share portfolios."""

from nightdesk.tasks.contract import Analytic
from nightdesk.tasks.var.breaches import Breaches
from nightdesk.tasks.var.stage import VarStage
from nightdesk.tasks.var.summary import alerts, summarise

ANALYTIC = Analytic("var", (VarStage(), Breaches()), summarise, alerts)
