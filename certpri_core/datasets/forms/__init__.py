"""Each module here reads one data form. `form_registry` says how they are found."""
