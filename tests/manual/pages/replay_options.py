"""The page needs nothing of its reader."""
