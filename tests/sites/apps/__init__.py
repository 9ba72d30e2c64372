"""Real applications, each started in a temporary folder on loopback ports.

with WordPress("https://site.test") as site:
    site.purge_at("127.0.0.1:8080")
    ...  # site.origin is its address, site.access_log the file that nginx writes
"""
