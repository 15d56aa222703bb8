"""The variance that a symbol really had, measured as its forecasts measure it."""

from datetime import date

from nightdesk.schemas.config import Desk
from nightdesk.schemas.volatility import SESSION
from nightdesk.store import Store
from nightdesk.tasks.engine.history import as_table
from nightdesk.tasks.history import stored_instrument
from nightdesk.tasks.spd.history import fullest
from nightdesk.tasks.volatility.series import Series, from_closes, from_sessions


def stored_series(store: Store, desk: Desk, symbol: str, measure: str, first: date, last: date) -> Series:
    calendar = desk.trading_days
    if measure == SESSION:
        given, measured = (store.read(view, first, last, symbol=symbol) for view in ("realized", "realized_variance"))
        return from_sessions(as_table(given), as_table(measured), from_closes(None, calendar))
    instrument = stored_instrument(store.path, calendar, symbol, first, last)
    return from_closes(fullest(instrument, store.read("forwards", first, last, underlying=symbol)), calendar)
