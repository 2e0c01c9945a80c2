"""ONNX files are converted to PyTorch for their gradients, or else run by ONNX Runtime."""
