"""Model files, and what is derived from their equations."""
