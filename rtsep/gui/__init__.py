"""The desktop app: a thin face over the engine, which it reads on a timer."""
