"""Opening a file: its encoding, and the members, sheets and rows in it."""
