"""The web server around Streamlit: sign-in, and the routes that the labeling desk calls."""
