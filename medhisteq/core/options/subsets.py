"""Which of the options each command and function takes."""

from medhisteq.core.options.declaration import PIXELS, RUN, STORAGE, option_names

DICOM_ENCODING = ("compress", "keep_uids", "series_number", "series_description")

EQUALIZE_OPTIONS = option_names(PIXELS, STORAGE, RUN)
IMAGE_OPTIONS = (*option_names(PIXELS), "workers")
DATASET_OPTIONS = (*IMAGE_OPTIONS, *DICOM_ENCODING, "display_only")
PREVIEW_OPTIONS = (*IMAGE_OPTIONS, "overwrite", "quiet")
TRANSFORM_OPTIONS = tuple(
    name
    for name in IMAGE_OPTIONS
    if name not in ("bits", "out_bits", "dtype", "keep_levels", "color")
    if name not in ("resample", "crop", "size", "fit", "upright")
)
FIT_OPTIONS = (
    *("method", "resample", "modality", "rescale", "polarity", "color"),
    *("formula", "bits", "out_bits", "window", "mask", "clip_limit", "target", "keep_levels"),
    *("labels", "images", "include", "exclude", "workers", "scheduler", "overwrite", "quiet"),
)
RESTORE_OPTIONS = (
    *(*DICOM_ENCODING, "labels", "images", "include", "exclude", "copy_other_files"),
    *("workers", "scheduler", "overwrite", "dry_run", "quiet"),
)
