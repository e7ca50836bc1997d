"""Reads a table from a text, Excel, Parquet or Stata file."""
