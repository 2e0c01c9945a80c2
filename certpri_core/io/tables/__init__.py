"""From a table file to named columns of text. `table_file.Table` is the entry point."""
