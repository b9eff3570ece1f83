"""`python -m pkf` runs the demos."""

from .demo.cli import main

if __name__ == "__main__":
    main()
