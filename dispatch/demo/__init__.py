"""The demonstration: the real service, watching simulated mines."""
