"""A session in the forms that other software reads: MNE objects and EEG-BIDS."""
