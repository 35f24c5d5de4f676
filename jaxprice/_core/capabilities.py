"""What a class declares about itself holds only while it keeps the formula that defines it."""

from typing import Any, ClassVar

from .fields import Checked


class Capable(Checked):
    """A subclass that overrides one of the `_defining` methods loses the `_capabilities` that it inherited.

    They were facts about its parent's formula. It gets the cautious defaults, and may declare its own.
    """

    _defining: ClassVar[tuple[str, ...]] = ()
    _capabilities: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        # Of the classes that define a method, the last is the protocol, and the one before gave the formula.
        authors = ([each for each in cls.__mro__ if method in vars(each)] for method in cls._defining)
        if overridden := [each for each in authors if len(each) > 2]:
            protocol = max((each[-1] for each in overridden), key=cls.__mro__.index)
            since = cls.__mro__[: min(cls.__mro__.index(each[0]) for each in overridden) + 1]
            for name in cls._capabilities:
                if not any(name in vars(each) for each in since):
                    setattr(cls, name, getattr(protocol, name))
