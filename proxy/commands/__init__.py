"""The commands that open sockets."""
