"""The depth of order books, and what trading against it costs."""

from nightdesk.tasks.liquidity.books import BooksStage
from nightdesk.tasks.liquidity.costs import CostsStage
from nightdesk.tasks.liquidity.forecasts import ForecastStage

STAGES = (BooksStage(), ForecastStage(), CostsStage())
