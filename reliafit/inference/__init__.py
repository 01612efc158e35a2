"""Optimisers, intervals and diagnostics that the models share. These modules are internal."""
