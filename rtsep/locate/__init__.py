"""Where the sources are: pan windows, delay voting and the tracker."""
