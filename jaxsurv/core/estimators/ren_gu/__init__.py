"""Ren & Gu (1997): estimates of a joint distribution, and the M-equation under them."""
