"""HTTP/1.1 on the wire, toward clients and toward the origin."""
