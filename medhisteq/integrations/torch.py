"""PyTorch modules, in `medhisteq.integrations.torch`. Options are those of `equalize`.

Call one as ``module(image)``, or as ``module(image, mask=mask)`` to count only some pixels.
"""

from collections.abc import Mapping
from typing import Any, Literal, Unpack

import numpy as np

from medhisteq.core.array_type import Array
from medhisteq.core.errors import InputError, SettingsError, import_extra
from medhisteq.core.options.types import TransformOptions
from medhisteq.core.threads import in_order, thread_pool
from medhisteq.integrations.channels import ChannelEqualizer
from medhisteq.integrations.ranges import RandomOptions, Ranges, share

import_extra("torch", "torch")

import torch

from medhisteq.integrations.tensors import as_array, uniform

__all__ = ["Equalize", "RandomEqualize"]


class _Module(torch.nn.Module):
    def __init__(self, spatial_dims: int | None, options: Mapping[str, Any]) -> None:
        super().__init__()
        if spatial_dims not in (None, 2, 3):
            raise SettingsError(f"spatial_dims must be 2 or 3, not {spatial_dims!r}")
        self.spatial_dims = spatial_dims
        self._equalizer = ChannelEqualizer(options, columns_first=False)

    def forward(self, image: torch.Tensor, *, mask: torch.Tensor | None = None) -> torch.Tensor:
        """`mask` selects the pixels to count. It has one channel, or as many as the image."""
        if not torch.is_tensor(image):
            raise SettingsError(f"expected a tensor, not {type(image).__name__}; convert it first")
        spatial = self.spatial_dims or (3 if image.ndim == 5 else 2)
        images = _as_batch(as_array(image), spatial)
        masks = None if mask is None else _as_batch(as_array(mask), spatial)
        if masks is not None and masks[:, :1].shape != images[:, :1].shape:
            raise InputError(
                f"the mask's shape {masks.shape} does not suit the image's {images.shape}, "
                "each taken as a batch; they may differ only in the number of channels"
            )
        self._equalizer.warn_of_bare_tensor()
        channels = images.shape[1] * self._equalizer.windows
        out = np.empty((len(images), channels, *images.shape[2:]), np.float32)
        # All is drawn first, so that the order in which threads run plays no part.
        equalizers = [self._for_sample() for _ in images]
        threads = self._equalizer.workers or torch.get_num_threads()
        apart = len(images) >= threads  # then a thread for each sample is quicker than sharing one

        def equalize(index: int) -> None:
            equalizer = equalizers[index].varied({"workers": 1}) if apart else equalizers[index]
            counted = None if masks is None else masks[index]
            equalizer(images[index], counted, None, threads, out=out[index])

        with thread_pool(threads if apart else 1):
            list(in_order(equalize, range(len(images))))
        if image.ndim < out.ndim:
            out = out[0, 0] if image.ndim == spatial and channels == 1 else out[0]
        return torch.from_numpy(out).to(image.device)

    def _for_sample(self) -> ChannelEqualizer:
        return self._equalizer

    def extra_repr(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in self._shown.items())


def _as_batch(array: Array, spatial: int) -> Array:
    if not spatial <= array.ndim <= spatial + 2:
        raise InputError(
            f"expected {spatial} spatial axes, after a batch and a channel axis at most, "
            f"not shape {array.shape}; check spatial_dims"
        )
    return array[(None,) * (spatial + 2 - array.ndim)]


class Equalize(_Module):
    """Equalize each channel of each sample, to float32 in [0, 1]. No gradient passes through.

    It takes (H, W), (C, H, W), (N, C, H, W) or (N, C, D, H, W). With `spatial_dims=3`, three or
    four axes are one volume. A `strength` below 1 blends with the linear stretch.
    """

    def __init__(
        self,
        *,
        spatial_dims: Literal[2, 3] | None = None,
        strength: float = 1.0,
        **options: Unpack[TransformOptions],
    ) -> None:
        super().__init__(spatial_dims, {**options, "strength": strength})
        self._shown = {**options, "strength": strength}


class RandomEqualize(_Module):
    """`Equalize` with probability `p`, and else the linear stretch. Each sample has its own draw.

    `clip_limit`, `radius` and `strength` may each be a range, as (lowest, highest).
    """

    def __init__(
        self,
        p: float = 0.5,
        *,
        spatial_dims: Literal[2, 3] | None = None,
        **options: Unpack[RandomOptions],
    ) -> None:
        ranges = Ranges(options)
        super().__init__(spatial_dims, ranges.options)
        self.p, self._ranges, self._shown = share(p, "p"), ranges, {"p": p, **options}

    def _for_sample(self) -> ChannelEqualizer:
        return self._equalizer.varied(self._ranges.draw(uniform, uniform() < self.p))
