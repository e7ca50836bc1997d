"""Distributions of times or residuals: their curves, masses, centres and score functions."""
