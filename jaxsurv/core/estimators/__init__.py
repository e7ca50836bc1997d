"""The estimators, a file each. A file holds only what differs from the others."""
