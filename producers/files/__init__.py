"""Files as retailers get them, read into events. `producers.files.read.read_file` is the way in."""
