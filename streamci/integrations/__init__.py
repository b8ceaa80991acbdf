"""streamci inside other tools."""
