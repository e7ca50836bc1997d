"""The law of the errors, estimated from residuals: its masses, its centre and its score."""
