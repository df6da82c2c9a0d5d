"""Grid operators' messages (OCCTO EDI)."""
