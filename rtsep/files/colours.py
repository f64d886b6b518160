"""The colours of the sources, which every face shares."""

COLOURS = (
    *("#56b4e9", "#e69f00", "#19c895", "#e58fc0", "#f0e442", "#7c8cff", "#f0703c", "#b5e8d5"),
    *("#4fd8e0", "#ff8f8f", "#d07cf0", "#8fbf4d", "#ffc78a", "#9ec5ff", "#e0679a", "#5fb3a1"),
    *("#ffffff", "#c9a77c", "#a6d854", "#c7b3ff"),
    "#8a8f99",
)
"""By slot. The first eight follow Okabe and Ito's palette, lightened for a dark ground."""
