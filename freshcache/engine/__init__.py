"""The decision engine: synchronous, without I/O, and handed its time and its randomness."""
