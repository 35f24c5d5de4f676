"""What a class declares about itself holds only while it keeps the formula that defines it."""

from typing import Any, ClassVar

from .fields import Checked


class Capable(Checked):
    """A subclass that overrides a defining method loses the capabilities that it inherited with it.

    They were facts about its parent's formula. It gets the cautious defaults, and may declare its own.
    """

    # From some defining methods to what depends on them.
    _capabilities: ClassVar[dict[tuple[str, ...], tuple[str, ...]]] = {}

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for defining, capabilities in cls._capabilities.items():
            # Of the classes that define a method, the last is the protocol; the one before gave the formula.
            authors = ([each for each in cls.__mro__ if method in vars(each)] for method in defining)
            if overridden := [each for each in authors if len(each) > 2]:
                protocol = max((each[-1] for each in overridden), key=cls.__mro__.index)
                since = cls.__mro__[: min(cls.__mro__.index(each[0]) for each in overridden) + 1]
                for name in capabilities:
                    if not any(name in vars(each) for each in since):
                        setattr(cls, name, getattr(protocol, name))
