"""A mock origin and traffic for it, for the demo, tests and benchmarks."""
