"""The streamci command: options and rendering, with no statistics."""
