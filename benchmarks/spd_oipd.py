"""oipd's side of spd.py: chains on standard input; times and prices on standard output. It needs only oipd."""

import json
import sys
import time
import warnings

import pandas as pd


def main() -> None:
    from oipd import MarketInputs, VolCurve

    warnings.simplefilter("ignore")
    rate, cases = json.load(sys.stdin)
    today, results = pd.Timestamp("2019-06-20"), []
    for case in cases:
        chain = pd.DataFrame(case["chain"])
        chain = chain.assign(expiry=today + pd.Timedelta(days=case["days"]), last_price=(chain.bid + chain.ask) / 2)
        market = MarketInputs(valuation_date=today.date(), underlying_price=case["spot"], risk_free_rate=rate)
        started = time.process_time()
        curve = VolCurve().fit(chain, market)
        curve.implied_distribution().pdf(case["spot"])
        seconds = time.process_time() - started
        prices = {f"{kind}s": curve.price(chain["strike"].to_numpy(), kind).tolist() for kind in ("call", "put")}
        results.append({"seconds": seconds, **prices})
    print(json.dumps(results))


if __name__ == "__main__":
    main()
