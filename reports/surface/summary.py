"""The surface in a few numbers."""

from nightdesk.reports.contract import Summary
from nightdesk.reports.render.content import Exhibit
from nightdesk.reports.scoreboard import Morning

TODAY = """
WITH today AS (
    SELECT DISTINCT underlying FROM forwards WHERE date = $1
), moves AS (
    SELECT underlying, factor, now.value - before.value AS move
    FROM (FROM surface_factors WHERE date = $1) now
    JOIN (FROM surface_factors WHERE date = $2) before USING (underlying, factor)
)
SELECT underlying, atm_30d, value AS "index", level_move, skew_move, term_move, quotes, error AS fit_error,
    coalesce(left_out, 0) AS left_out
FROM today
LEFT JOIN (FROM surface_summary WHERE date = $1) USING (underlying)
LEFT JOIN (FROM volatility_index WHERE date = $1) USING (underlying)
LEFT JOIN (SELECT underlying, count(*) AS left_out FROM quotes_left_out WHERE date = $1 GROUP BY ALL) USING (underlying)
LEFT JOIN (
    SELECT underlying, max(move) FILTER (factor = 1) AS level_move, max(move) FILTER (factor = 2) AS skew_move,
        max(move) FILTER (factor = 3) AS term_move
    FROM moves GROUP BY ALL
) USING (underlying)
ORDER BY underlying
"""


def summarise(morning: Morning) -> Summary | None:
    rows = morning.store.query(TODAY, [morning.day, morning.ago(1)])
    if rows.empty:
        return None
    lacking = rows["underlying"][rows["quotes"].isna()]
    notes = [f"{', '.join(lacking)}: no factors; they need 20 days of quotes in their range."] if len(lacking) else []
    formats = dict.fromkeys(("level_move", "skew_move", "term_move"), "+.1%")
    formats |= {"atm_30d": ".1%", "index": ".1f", "quotes": ",.0f", "fit_error": ".2%", "left_out": ",.0f"}
    note = "Moves are relative changes of volatility since the trading day before."
    return Summary(Exhibit(f"Volatility surface, {morning.day}", rows, formats, (note,)), notes)
