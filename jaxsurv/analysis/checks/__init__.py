"""Checks of a fit and of its data, and what they mean in words."""
