"""Exports a whole model, picture in and picture out, to ONNX."""
