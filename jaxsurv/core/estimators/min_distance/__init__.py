"""Yang (1997): weighted product-limit curves, the distance between them, and its uses."""
