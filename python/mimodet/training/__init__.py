"""Training and ONNX export. Needs torch; never imports GNU Radio."""
