"""Baseline hazard curves. Users choose one by name; these modules are internal."""
