"""What is known of each input without a label. A slice is a rule over these attributes."""
