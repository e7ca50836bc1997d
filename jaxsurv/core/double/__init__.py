"""Double censoring: the maximum-likelihood curve, and the fits that rest on it."""
