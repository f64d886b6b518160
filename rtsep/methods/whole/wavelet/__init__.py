"""Separation of one channel by families of partials (Beltrán and Ponce de León)."""
