"""How commands lay out what they have found."""
