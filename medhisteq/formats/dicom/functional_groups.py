"""Find a frame's attributes, whether the file is enhanced multi-frame or classic."""

from typing import NamedTuple

from medhisteq.core.errors import InputError
from medhisteq.formats.dicom.header import Header

SHARED, PER_FRAME = "SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence"


class FrameView(NamedTuple):
    header: Header
    groups: tuple[Header, ...]  # the frame's own functional groups, then the shared ones

    def group(self, keyword: str) -> Header:
        """The item of this functional group, or else the top level."""
        for groups in self.groups:
            if item := groups.first_item(keyword):
                return item
        return self.header

    def optional_group(self, keyword: str) -> Header:
        """Like `group`, for one that is passed over if it is damaged."""
        for groups in self.groups:
            if items := groups.optional_items(keyword):
                return items[0]
        return self.header


def frame_views(header: Header, count: int) -> list[FrameView]:
    shared, own = header.items(SHARED)[:1], header.items(PER_FRAME)
    if own and len(own) < count:
        raise InputError(f"it has {count} frames, but functional groups for only {len(own)}")
    return [FrameView(header, (*own[index : index + 1], *shared)) for index in range(count)]


def is_enhanced(header: Header) -> bool:
    return bool(header.items(SHARED) or header.items(PER_FRAME))


def put_for_all_frames(header: Header, keyword: str, item: Header) -> None:
    """Set a functional group where it already stands: in each frame's groups, or in the shared."""
    own = header.items(PER_FRAME)
    if not any(keyword in groups for groups in own):
        if not header.items(SHARED):
            header.put(SHARED, [Header()])
        own = header.items(SHARED)
    for groups in own:
        groups.put(keyword, [item])
