"""Transforms for MONAI, TorchIO and PyTorch. Each needs the extra of its name."""
