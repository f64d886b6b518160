"""The built-in effects. Each is a module with `prepare` and `process`, and a row in `table`."""
