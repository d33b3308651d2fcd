"""Lets `python -m nbrandparam` stand for the command."""

from nbrandparam.cli import main

raise SystemExit(main())
