"""The traits of a run, from which follows what cannot be combined.

An option may need a trait. A method may lack it, and another option or the image may rule it out.
"""

from enum import Flag, auto


class Trait(Flag):
    NONE = 0

    # A method declares which of these it has.
    ONE_CURVE = auto()  # equal values get equal outputs, wherever they lie in a slice or volume
    ADJUSTABLE = auto()  # the user may choose what it sees and counts
    SPATIAL = auto()  # it looks at a pixel's neighbours, so it needs the image's axes
    LINEAR = auto()  # it stretches a range, and does not equalize

    # These hold unless an option or the image rules them out.
    COUNTS = auto()
    PLAIN_CDF = auto()
    TILED = auto()
    IN_PLACE = auto()
    STORED_SLICES = auto()
    OWN_VALUES = auto()
    NEW_PIXELS = auto()
    LOCAL_WORKERS = auto()
    WRITES_FILES = auto()


METHOD_TRAITS = Trait.ONE_CURVE | Trait.ADJUSTABLE | Trait.SPATIAL | Trait.LINEAR

# How a message says what an option needs.
NEEDS = {
    Trait.ONE_CURVE: "one curve from grey values to outputs",
    Trait.ADJUSTABLE: "a method that is not a fixed recipe",
    Trait.COUNTS: "a curve that is built from the scan itself",
    Trait.PLAIN_CDF: "a curve that follows the cumulative histogram",
    Trait.TILED: "tiles",
    Trait.IN_PLACE: "every pixel to be kept, in its place",
    Trait.STORED_SLICES: "the slices as stored",
    Trait.OWN_VALUES: "the values and the type that the file states",
    Trait.NEW_PIXELS: "new pixels to be written",
    Trait.LOCAL_WORKERS: "the work to be done on this computer",
    Trait.WRITES_FILES: "files to be written",
}
