"""Each file draws one page. Streamlit would take over a folder that is called `pages`."""
