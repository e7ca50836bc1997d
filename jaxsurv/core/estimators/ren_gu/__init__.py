"""Ren & Gu (1997): M-estimation under signed masses, for one covariate."""
