"""The Streamlit app, which is installed as `certpri_app`."""
