"""The worker: how it starts, what it runs, and how it stops."""
