"""What Dask workers of our own do once, before they are forked, instead of each in its first task."""

import gc

from nightdesk.deployments.environment import collect_rarely


def _warm_up() -> None:
    import pandas as pd

    import nightdesk.flows.on_dask  # noqa: F401
    from nightdesk.estimators.quotes import implied_volatility
    from nightdesk.schemas.surface import IMPLIED_VOLS
    from nightdesk.schemas.validation import faults

    # numba and pandera each set themselves up on first use.
    implied_volatility(0.1, 1.0, 1.0, 1.0, True)
    faults(IMPLIED_VOLS, IMPLIED_VOLS.conform(pd.DataFrame()))


collect_rarely()
_warm_up()
gc.freeze()  # A forked worker then shares these objects' memory, since its collector does not write to them.
