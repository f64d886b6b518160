"""The large view: the plane, and the charts."""
