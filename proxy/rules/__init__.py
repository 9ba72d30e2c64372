"""What HTTP allows a shared cache to do, as pure functions. No policy overrules them."""
