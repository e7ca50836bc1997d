"""What follows a fit: the bootstrap, score tests and intervals, and tests of the model."""
