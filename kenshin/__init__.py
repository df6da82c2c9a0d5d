"""The command line, settings, wiring, console and local stack."""

from compat import keep_released_names

keep_released_names(__name__)
