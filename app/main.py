"""The script that Streamlit runs. Start it with `certpri app`, which adds sign-in and the desk."""

from certpri_app.router import route

route()
