"""What the transforms need of PyTorch. Import it once their extra is known to be there."""

from typing import Any

import numpy as np
import torch

from medhisteq.core.array_type import Array


def as_array(data: Any) -> Array:
    """MONAI's own converters would copy the volume into another memory order."""
    if not torch.is_tensor(data):
        return np.asarray(data)
    return (data.float() if data.dtype == torch.bfloat16 else data).numpy(force=True)


def uniform() -> float:
    """From the generator that `torch.manual_seed` sets, and `DataLoader` in each worker."""
    return torch.rand((), dtype=torch.float64, device="cpu").item()
