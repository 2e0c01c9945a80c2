"""The Streamlit app. Installed as `certpri_app`."""
