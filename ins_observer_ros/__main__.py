"""``python -m ins_observer_ros`` is ``ins-observer``."""

from .cli import main

raise SystemExit(main())
