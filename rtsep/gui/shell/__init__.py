"""The window around the screens: its menus, and its ways in and out."""
