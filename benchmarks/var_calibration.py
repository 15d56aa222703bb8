"""Writes the table of critical values that the VaR models read. It is seeded, and takes a few minutes."""

import json
from pathlib import Path

from nightdesk.estimators.var import calibration


def main() -> None:
    blocks = []
    for family in calibration.FAMILIES:
        rows = [
            f'  "{shares}": {json.dumps(calibration.simulate_critical_values(family, shares).round(2).tolist())}'
            for shares in calibration.TABULATED_SHARES
        ]
        blocks.append(f' "{family}": {{\n' + ",\n".join(rows) + "\n }")
        print(blocks[-1], flush=True)
    Path(calibration.__file__).with_name("critical_values.json").write_text("{\n" + ",\n".join(blocks) + "\n}\n")


if __name__ == "__main__":
    main()
