#!/usr/bin/env python3
"""Reproduce the paper's oscillator figures and draw a comparison video. Try --help."""

import sys

if __name__ == "__main__":
    try:
        from pkf.demo.cli import main
    except ModuleNotFoundError as error:
        sys.exit(f"{error.name} is missing: run ./run_demo.sh, or `pip install .` in the checkout")
    main(["oscillator", *sys.argv[1:]])
