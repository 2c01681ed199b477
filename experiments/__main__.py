"""``python -m experiments``."""

from ._command import main

main()
