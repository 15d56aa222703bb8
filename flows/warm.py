"""What Dask workers of our own do once, before they are forked, instead of each in its first task."""

import gc
import os
from contextlib import suppress
from pathlib import Path

from nightdesk.deployments.environment import collect_rarely
from nightdesk.deployments.forking import WORKER_CONFIG


def _warm_up() -> None:
    import pandas as pd
    import scipy.stats  # noqa: F401  The draws of a VaR need it.

    import nightdesk.flows.scheduled  # noqa: F401  Each task carries its flow.
    from nightdesk.estimators.quotes import implied_volatility
    from nightdesk.feeds.config import load_desk
    from nightdesk.schemas.surface import IMPLIED_VOLS
    from nightdesk.schemas.validation import faults

    # numba and pandera each set themselves up on first use.
    implied_volatility(0.1, 1.0, 1.0, 1.0, True)
    faults(IMPLIED_VOLS, IMPLIED_VOLS.conform(pd.DataFrame()))
    with suppress(Exception):  # The run itself tells of a faulty config.
        _ = load_desk(Path(os.environ[WORKER_CONFIG])).trading_days


collect_rarely()
_warm_up()
gc.freeze()  # A forked worker then shares these objects' memory, since its collector does not write to them.
