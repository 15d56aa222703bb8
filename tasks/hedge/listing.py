"""The quotes in which an order can be sent."""

import numpy as np
import pandas as pd

from nightdesk.estimators.quotes.series import SET_ASIDE
from nightdesk.tasks.quotes.vols import CONTRACT


def listing_of(
    options: pd.DataFrame, vols: pd.DataFrame, left_out: pd.DataFrame, forwards: pd.DataFrame
) -> pd.DataFrame:
    """Rows of `_hedge_quotes`, from a day's `option_quotes`, `implied_vols`, `quotes_left_out` and `forwards`.

    `implied_vols` has American prices less their early exercise, so those are read as they were quoted.
    """
    last = options.sort_values("time", kind="stable", na_position="last").drop_duplicates(CONTRACT, keep="last")
    rows = last.set_index(CONTRACT)[["bid", "ask", "price", "volume", "open_interest"]]
    solved, reasons = (each.set_index(CONTRACT).reindex(rows.index) for each in (vols, left_out))
    american = forwards.loc[forwards["early_exercise"] == "removed", ["root", "expiry"]]
    is_american = rows.index.droplevel(["underlying", "strike", "option_type"]).isin(pd.MultiIndex.from_frame(american))
    two_sided, has_volatility = (rows["bid"] > 0) & (rows["ask"] >= rows["bid"]), solved["iv"].notna()
    prices = rows[["bid", "ask"]].where(two_sided, axis=0)
    prices["price"] = prices.mean(axis=1).fillna(rows["price"])
    prices = prices.mask(has_volatility & ~is_american, solved[list(prices)], axis=0)
    # A column of zeros is how some vendors say that they do not know.
    depth = np.fmax(rows["volume"], rows["open_interest"])
    found = prices.assign(depth=depth.fillna(0.0) if (depth > 0).any() else np.nan)
    is_tradable = has_volatility | (two_sided & ~reasons["reason"].isin([*SET_ASIDE, "expires today"]))
    return found.assign(has_volatility=has_volatility)[is_tradable].reset_index()
