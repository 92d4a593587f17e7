"""The ``check`` command: finds what is wrong with a log's set-up, and suggests parameters."""
