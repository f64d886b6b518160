"""The desktop app: a face that shows a `Session` on a timer, and sends it edits."""
