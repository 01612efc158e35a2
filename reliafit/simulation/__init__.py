"""What to simulate, when PM is due, and the drivers that run a model's sample paths."""
