"""Reading, folding and answering: a worker for each stream, and what gives it turns."""
