"""From bytes to text, arrays, pictures and archives' members. No reader knows of labels."""
