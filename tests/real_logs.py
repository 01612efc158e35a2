"""The options with which each published export is read, and what it must then hold."""

from typing import NamedTuple


class RealLog(NamedTuple):
    file: str
    options: dict
    n_systems: int
    n_failures: int

    def resolved(self, folder):
        """Return the options with their file names as paths."""
        files = {k: str(folder / v) for k, v in self.options.items() if str(v).endswith(".csv")}
        return self.options | files


UNKNOWN = {"in_service": "unknown"}
LANL = {"system": ["System", "nodenum"], "time": "Prob Started", "event": None} | UNKNOWN
REAL_LOGS = {
    "excavators": RealLog(
        "excavators.csv",
        {"event": "PMType", "event_map": {"PM01": "failure", "*": "ignore"}, "merge_within": "1d"}
        | {"since": "system", "until": "system"}
        | UNKNOWN,
        5,
        3002,
    ),
    "lanl": RealLog("lanl.csv.xz", LANL | {"until": "log"}, 1544, 16_558),
    "lanl_20": RealLog(
        "lanl.csv.xz", LANL | {"where": {"System": ["20"]}, "until": "log"}, 400, 2478
    ),
    "water": RealLog(
        "water_breaks.csv",
        {"systems": "water_mains.csv", "where": {"STATUS": ["REPAIR COMPLETED"]}}
        | {"since": "1997-01-01", "until": "2022-12-31", "unmatched": "drop"},
        15_761,
        1965,
    ),
    "turbines": RealLog(
        "turbine_alarms.csv",
        {"time": "time_on", "event": "stop_cat", "event_map": {"fault*": "failure", "*": "ignore"}}
        | {"merge_within": "1h", "until": "log"}
        | UNKNOWN,
        2,
        66,
    ),
    "solar": RealLog(
        "solar_tickets.csv.gz", {"system": "randid", "event": None, "until": "log"}, 876, 51_933
    ),
    "azure": RealLog(
        "azure_failures.csv",
        {"event": None, "cause": "failure", "systems": "azure_machines.csv"}
        | {"pm_log": "azure_maintenance.csv", "pm_options": {"kind": "comp"}}
        | {"since": "2020-01-01", "until": "2020-12-31"}
        | UNKNOWN,
        100,
        761,
    ),
    "refinery": RealLog(
        "refinery.xlsx",
        {"sheet": "Equipment_Failures", "systems": "Equipments", "pm_log": "Preventive_Maintenance"}
        | {"event": None, "in_service": "Acquisition_Date"}
        | {"since": "2025-01-01", "until": "2025-12-31"},
        100,
        400,
    ),
}
