"""Lets the wheel carry the theme and settings beside this file, as `certpri_theme`."""
