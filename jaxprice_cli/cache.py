"""Compiled programs, kept between runs in the user's cache folder. No trouble with it stops a command."""

import contextlib
import os
import re
import stat
from pathlib import Path

import jax
import platformdirs

from .output import tell

_MAX_BYTES = 500_000_000


def folder() -> Path:
    given = os.environ.get("JAXPRICE_CACHE_DIR")
    return Path(given).expanduser() if given else platformdirs.user_cache_path("jaxprice", appauthor=False)


def _is_private(place: Path) -> bool:
    """Entries are machine code, so whoever can write one, or swap the folder, can act as this user."""
    if not hasattr(os, "geteuid"):
        return True  # Windows keeps a user's folders private by other means.
    for each in (place, *place.parents):
        status = each.stat()
        # Above the cache, a sticky folder such as /tmp lets others add entries but not replace ours.
        others = stat.S_IWOTH | (stat.S_IWGRP if each == place or status.st_gid != os.getegid() else 0)
        shared = status.st_mode & others and (each == place or not status.st_mode & stat.S_ISVTX)
        if shared or status.st_uid not in (os.geteuid(), 0):
            return False
    return True


def enable() -> None:
    """Leaves alone a cache that the user has set up for JAX."""
    if jax.config.values["jax_compilation_cache_dir"]:
        return
    with contextlib.suppress(OSError, RuntimeError):  # No folder can be made, or there is no home.
        place = folder()
        place.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(place := place.resolve()):
            tell(
                f"Warning: not using the cache in {place}, as others can write to it or above it. "
                "Make it yours alone (chmod go-w), or set JAXPRICE_CACHE_DIR to a folder that is."
            )
            return
        jax.config.update("jax_compilation_cache_dir", str(place))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
        jax.config.update("jax_compilation_cache_max_size", _MAX_BYTES)


def handles(warning: str) -> bool:
    """Whether a warning is JAX's about the cache. JAX never replaces a damaged entry, so this removes it."""
    found = re.match(r"Error (reading|writing) persistent compilation cache entry for '([^']*)'", warning)
    if found and found[1] == "reading":
        with contextlib.suppress(OSError, RuntimeError):
            for entry in folder().iterdir():
                if entry.name.startswith(f"{found[2]}-"):
                    entry.unlink()
    return bool(found)
