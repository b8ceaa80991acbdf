"""What a daemon keeps on the server: its lease, and each stream's checkpoint."""
