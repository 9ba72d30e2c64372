"""The engine on a virtual clock, fed from a trace."""
