"""Tables with an event in each row."""
