"""Predictions for new rows, from a fit or from its saved file."""
