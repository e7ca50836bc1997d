"""The risk table, the two kernels that place rows in its cells, and the rules for thin ones."""
