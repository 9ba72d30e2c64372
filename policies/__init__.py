"""The built-in policies. They load through entry points, like any other plugin."""
