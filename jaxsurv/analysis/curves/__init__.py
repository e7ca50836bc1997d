"""Survival curves and the group test from a data frame."""
