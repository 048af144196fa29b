"""Tables in users' files: reading them as they are saved, and writing them safely."""
