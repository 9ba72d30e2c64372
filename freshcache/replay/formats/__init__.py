"""The formats of access logs."""
