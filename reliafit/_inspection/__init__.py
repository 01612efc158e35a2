"""``reliafit inspect``: what the reader makes of a file, and the options that it needs."""

from reliafit._inspection._search import inspect_log
from reliafit._inspection._text import render

__all__ = ["inspect_log", "render"]
