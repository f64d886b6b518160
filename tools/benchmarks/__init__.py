"""Speed, delay and memory, each beside a yardstick in the same run."""
