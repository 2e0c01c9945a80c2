"""The server around Streamlit: sign-in, and the routes that the labeling card calls."""
