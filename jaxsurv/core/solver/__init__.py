"""The one solver: Newton steps, then exact steps, then the tests of a root."""
