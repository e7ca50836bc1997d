"""Fits, curves, predictions and checks, computed by the core and kept as plain records."""
