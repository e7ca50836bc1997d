"""A regression: from a cohort and a formula to a record, with its warnings."""
