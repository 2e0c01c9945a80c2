"""Converts ONNX files to PyTorch for their gradients, or else runs them in ONNX Runtime."""
