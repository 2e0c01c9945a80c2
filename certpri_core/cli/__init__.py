"""The certpri command."""
