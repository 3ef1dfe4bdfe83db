"""Screens: the frames to show, and the window that shows them."""
