"""Readers that turn a table file into named columns of text. Start at `table_file.Table`."""
