"""What a report holds, and how it is shown. Nothing here imports numpy."""
