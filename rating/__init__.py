"""The billing rules as pure functions: no I/O and no clock."""
