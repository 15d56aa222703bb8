"""Settings for running unattended."""

from datetime import time as Time

from pydantic import Field, SecretStr, field_validator

from nightdesk.schemas.section import Section


class Schedule(Section):
    """`[schedule]`"""

    time: Time = Time(20, 30)
    """When `serve` starts the night, in the time zone of the desk's exchange."""
    wait_minutes: float = Field(default=60, ge=0)
    """How long after its scheduled time a night waits for options and prices that have not come."""
    catch_up_days: int = Field(default=10, ge=0)
    """The most missed nights that a scheduled run computes first. Older gaps are for `backfill`."""


class Alerts(Section):
    """`[alerts]`"""

    webhook: SecretStr | None = None
    """An address to which a night's alerts are posted as JSON. It is not recorded in the store."""

    @field_validator("webhook")
    @classmethod
    def _is_http(cls, address: SecretStr) -> SecretStr:
        if not address.get_secret_value().startswith(("http://", "https://")):
            raise ValueError("must start with http:// or https://")
        return address
