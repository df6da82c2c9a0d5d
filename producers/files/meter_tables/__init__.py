"""Tables of 30-minute values, in each of their shapes."""
