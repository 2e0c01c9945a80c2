"""One adapter a library: it states the preprocessing, padding, class names and decision rule."""
