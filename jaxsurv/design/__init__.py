"""From a frame and a call to checked arrays: the columns' roles, their checks, and formulas."""
