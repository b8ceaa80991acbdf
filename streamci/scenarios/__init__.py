"""The wrapper for ``--each``, which judges every scenario by itself, whatever the kind."""
