"""Statistical models of repairable systems, in the style of scikit-learn."""
