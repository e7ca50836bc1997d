"""Newton steps, chord steps, and the tests of a root. Nothing here knows an estimator."""
