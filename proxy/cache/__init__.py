"""The HTTP cache: stored copies, origin exchanges and invalidation."""
