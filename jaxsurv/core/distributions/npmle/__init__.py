"""The nonparametric maximum-likelihood estimate under double or interval censoring."""
