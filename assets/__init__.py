"""The demo's data and models. Installed as `certpri_demo`."""
