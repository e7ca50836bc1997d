"""The nonparametric maximum-likelihood estimate under double censoring."""
