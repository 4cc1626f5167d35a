"""A Griffe extension that shows signatures as a caller sees them.

Griffe's own `unpack_typeddict` loses the keys that a TypedDict inherits from its first base.
"""

import re

import griffe

_TYPES = "medhisteq.core.options.types"
_SHOWN_AS = {
    "AnyImage": "Image",
    "Array": "ndarray",
    "DaskClient": "Client",
    "Image": "Image",
    "LoadedLut": "LutFile",
    "PathLike": "PathLike",
    "Window": "str | Sequence",
}


class PublicSignatures(griffe.Extension):
    def on_function(self, *, func, **_):
        for section in func.docstring.parsed if func.docstring else ():
            if section.kind is griffe.DocstringSectionKind.parameters:
                # The signature has both, and Griffe takes the first of {choices} for the default.
                for one in section.value:
                    one.annotation = one.value = None

        parameters = [one for given in func.parameters for one in _unpacked(given, func)]
        for one in parameters:
            one.annotation = _spelled_out(one.annotation, func)
            if str(one.default) == "_DEFAULT_TILES":
                one.default = "8"
        func.parameters = griffe.Parameters(*parameters)
        func.returns = _spelled_out(func.returns, func)

    def on_attribute(self, *, attr, **_):
        if "property" in attr.labels:
            attr.annotation = _spelled_out(attr.annotation, attr)

    def on_class(self, *, cls, **_):
        """Callers are given such objects, and never make them."""
        if "dataclass" in cls.labels and any(one.name.startswith("_") for one in cls.parameters):
            cls.del_member("__init__")


def _unpacked(parameter, func):
    if not str(parameter.annotation).startswith("Unpack["):
        return [parameter]
    options = func.modules_collection[parameter.annotation.slice.canonical_path]
    kind = griffe.ParameterKind.keyword_only
    return [
        griffe.Parameter(name, annotation=key.annotation, kind=kind, default="...")
        for name, key in sorted(options.attributes.items())
    ]


def _spelled_out(annotation, owner):
    """With each of our type aliases replaced by what it stands for."""
    aliases = owner.modules_collection[_TYPES].members

    def meaning(match):
        name = match[1]
        if name not in _SHOWN_AS and isinstance(aliases.get(name), griffe.Attribute):
            return _spelled_out(aliases[name].value, owner)
        return _SHOWN_AS.get(name, name)

    return annotation and re.sub(r"(?<!['\w])(?:types\.)?([A-Z]\w+)", meaning, str(annotation))
