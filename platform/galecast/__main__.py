"""`python -m galecast`."""

from galecast.cli.main import main

main()
