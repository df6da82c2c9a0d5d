"""What commands share at the terminal: their options, and how they print."""
