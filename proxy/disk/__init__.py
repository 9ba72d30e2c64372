"""The tier beyond memory, which all workers of a node share."""
