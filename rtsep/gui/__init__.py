"""The desktop app: a face that shows a `Session` on a timer, and sends it edits."""

# Before Qt loads the system's expat, which can be too old for a Python from conda.
import pyexpat  # noqa: F401
