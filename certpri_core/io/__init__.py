"""From bytes to tables, arrays, text and pictures. Nothing here knows what a column means."""
