"""The analytics, in the order in which people read them. This is the only list of them.

Each name has `schemas/NAME.py`, `estimators/NAME/`, `tasks/NAME/` and `reports/NAME/`.
"""

from importlib import import_module
from types import ModuleType

NAMES = (
    "surface",
    "spd",
    "var",
    "hedge",
    "default",
    "volatility",
    "tails",
    "liquidity",
    "weather",
)


def modules_in(folder: str) -> dict[str, ModuleType]:
    return {name: import_module(f"nightdesk.{folder}.{name}") for name in NAMES}
