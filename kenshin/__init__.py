"""The command line, settings, wiring, console and local stack."""
