"""The operators' console and its JSON API. Both only read."""
