"""From a fit to what a paper reports: contrasts, curves of effect, standardised curves, a table."""
