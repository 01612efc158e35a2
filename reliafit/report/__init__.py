"""The analysis behind ``reliafit analyze``: numbers, sentences and rendering, kept apart."""

from reliafit.report._analysis import Analysis, analyze

__all__ = ["Analysis", "analyze"]
