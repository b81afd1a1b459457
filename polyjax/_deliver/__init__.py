"""Result folders, checkpoints, C, ONNX and the laws for Python."""
