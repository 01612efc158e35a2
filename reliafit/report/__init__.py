"""The analysis behind ``reliafit analyze``: numbers, sentences and rendering, kept apart."""
