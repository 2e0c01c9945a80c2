"""ONNX's operators, written in PyTorch."""
