"""`python -m jaxcensor` is the command line."""

from jaxcensor.cli.main import main

raise SystemExit(main())
