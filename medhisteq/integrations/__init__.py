"""Transforms for MONAI and TorchIO. Each module needs the extra of its name."""
