"""Saved fits: versioned, strict JSON that holds no code and no row of the data."""
