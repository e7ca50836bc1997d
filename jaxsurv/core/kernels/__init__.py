"""The two ways to place rows in the cells of a risk table, and the table they share."""
