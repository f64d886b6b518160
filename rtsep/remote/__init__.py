"""The face for the room: guests' phones and HTTP in `web`, and controllers in `osc`."""
