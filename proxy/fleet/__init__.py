"""Many workers and many hosts."""
