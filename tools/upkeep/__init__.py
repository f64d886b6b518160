"""Regenerating files that are kept in the repository."""
