"""Adapts the models of Hugging Face's transformers and PEFT."""
