"""The ways to separate, and the one registry of what each can do."""
