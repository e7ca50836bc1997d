"""The plots. Only this package imports matplotlib, and it loads when a plot is first asked for."""
