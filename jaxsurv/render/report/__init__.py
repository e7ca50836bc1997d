"""A fit, its checks and its figures as one HTML page."""
