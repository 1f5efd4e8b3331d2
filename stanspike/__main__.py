"""``python -m stanspike`` is the ``stanspike`` command."""

from .cli import main

raise SystemExit(main())
