"""The demo: a generated portfolio, and a short tour of what happens to it."""
