"""How the core is run: padding, precision, compiled programs, the cache, blocks and progress."""
