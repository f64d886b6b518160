"""MDX-Net models (Kim and others, 2021) in the ONNX files of Ultimate Vocal Remover."""
