"""The demos: the only code that draws or writes. Their interface is the command line."""
