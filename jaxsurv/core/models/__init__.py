"""Maps from coefficients to residuals, and the coordinates in which they are solved for."""
