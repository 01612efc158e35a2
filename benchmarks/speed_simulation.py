"""The cost of a simulated event under PM, beside that without."""

import sys

import pandas as pd
from _measure import median_seconds, print_table

from reliafit import VirtualAgeCoxModel
from reliafit.policies import Periodic

MODEL = VirtualAgeCoxModel.from_params(
    {"scale": 2.5, "shape": 2.5, "repair_rho": 0.6, "pm_rho": 0.7}
)


def nanoseconds(plan: list) -> float:
    seconds, y = median_seconds(
        lambda: MODEL.sample(n_systems=1000, end=150.0, plan=plan, random_state=0), 9
    )
    return 1e9 * seconds / len(y.events.time)


def main() -> int:
    """Print the table and return the exit status."""
    plans = {"none": [], "every 5": [Periodic(5.0)], "every 1": [Periodic(1.0)]}
    rounds = pd.DataFrame(
        [{name: nanoseconds(plan) for name, plan in plans.items()} for _ in range(7)]
    )
    table = rounds.median().rename("ns_an_event").rename_axis("PM").reset_index()
    table["ratio"] = table["ns_an_event"] / table["ns_an_event"][0]
    print_table(table)
    return int(table["ratio"].max() > 2)


if __name__ == "__main__":
    sys.exit(main())
