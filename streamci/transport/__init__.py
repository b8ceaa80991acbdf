"""Keys, wire format, connection and Client."""
