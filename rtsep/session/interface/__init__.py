"""The members of `Session`, by subject. Each only hands over to the parts that do the work."""
