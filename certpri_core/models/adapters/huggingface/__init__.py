"""The adapter for Hugging Face's transformers and PEFT."""
