"""Every setting, declared once. The command line and the app's forms are built from these."""
