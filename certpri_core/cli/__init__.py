"""The `certpri` command line. main.py lists its commands."""
