"""The spd analytic: what distribution the market prices."""

from nightdesk.tasks.contract import Analytic
from nightdesk.tasks.spd.expiries import Expiries
from nightdesk.tasks.spd.horizons import Horizons
from nightdesk.tasks.spd.kernels import Kernels
from nightdesk.tasks.spd.summary import summarise

ANALYTIC = Analytic("spd", (Expiries(), Horizons(), Kernels()), summarise)
