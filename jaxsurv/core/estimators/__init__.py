"""The estimators: a file or a folder for each, with its name, algorithm and capabilities."""
