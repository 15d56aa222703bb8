"""Every table in a store, gathered from the analytics' own schema modules."""

from nightdesk.schemas import default, hedge, inputs, spd, surface, var
from nightdesk.schemas.table import Input, View

INPUTS: dict[str, Input] = {table.kind: table for table in (*inputs.INPUTS, *var.INPUTS, *hedge.INPUTS)}
VIEWS: dict[str, View] = {
    view.name: view for view in (*surface.VIEWS, *spd.VIEWS, *var.VIEWS, *hedge.VIEWS, *default.VIEWS)
}
