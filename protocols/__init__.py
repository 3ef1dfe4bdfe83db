"""What to show and in which order. Knows no device and no clock."""
