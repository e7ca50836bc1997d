"""Regression from a data frame."""
