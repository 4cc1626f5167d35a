"""The steps that move voxels: resampling before equalizing, cropping and resizing after it."""
