"""Light meters, and the multimeter that can read a photodiode."""
