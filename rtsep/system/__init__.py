"""What rtsep needs of the operating system. Knows nothing of sound."""
