"""The whole config file."""

from pydantic import Field

from nightdesk.schemas.calendar import Calendar, trading_calendar
from nightdesk.schemas.default import DefaultSettings
from nightdesk.schemas.feed import CalendarName, Feed
from nightdesk.schemas.hedge import Barrier, HedgeSettings
from nightdesk.schemas.operations import Alerts, Schedule
from nightdesk.schemas.section import Section
from nightdesk.schemas.spd import SpdSettings
from nightdesk.schemas.surface import SurfaceSettings, Underlying
from nightdesk.schemas.var import Portfolio, VarSettings


class Desk(Section):
    """Top level"""

    name: str = ""
    """Shown at the top of reports."""
    calendar: CalendarName = "XNYS"
    """The desk's trading days: an exchange_calendars name such as XNYS, XFRA or 24/7."""
    feed: tuple[Feed, ...] = ()
    """Where files arrive."""
    underlying: dict[str, Underlying] = Field(default_factory=dict)
    """Underlyings to analyse. With none listed, every underlying in the store is, with default settings."""
    portfolio: dict[str, Portfolio] = Field(default_factory=dict)
    """Share portfolios for VaR."""
    barrier: dict[str, Barrier] = Field(default_factory=dict)
    """Barrier options to value and hedge."""
    surface: SurfaceSettings = SurfaceSettings()
    spd: SpdSettings = SpdSettings()
    var: VarSettings = VarSettings()
    hedge: HedgeSettings = HedgeSettings()
    default: DefaultSettings = DefaultSettings()
    schedule: Schedule = Schedule()
    alerts: Alerts = Alerts()

    @property
    def trading_days(self) -> Calendar:
        return trading_calendar(self.calendar)

    def for_the_record(self) -> str:
        """As JSON, without secrets."""
        return self.model_dump_json(exclude={"alerts"}, by_alias=True)

    def settings_of(self, underlying: str) -> Underlying:
        return self.underlying.get(underlying, Underlying())

    def underlyings(self, in_store: list[str]) -> list[str]:
        """Those with a surface and densities: the listed ones, or else all in the store, and those of barriers."""
        return sorted({*(self.underlying or in_store), *(barrier.underlying for barrier in self.barrier.values())})
