"""The work that commands share: reading files, publishing events and waiting for what follows."""
