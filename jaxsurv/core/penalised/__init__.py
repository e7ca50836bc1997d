"""Gehan's loss with a lasso, ridge or elastic-net penalty."""
