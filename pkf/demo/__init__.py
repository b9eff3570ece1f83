"""The demos as commands: options in, files out."""
