"""From a formula to a matrix of covariates, with no code run but the listed functions."""
