"""Making material, and training the shipped models on it."""
