"""What the M-estimators of Lai & Ying (1994) share."""
