"""The bootstrap."""

import lazy_loader

# The documented path of `Bootstrap`. It is imported on first use, since its module needs others
# that need this folder.
__getattr__, __dir__, __all__ = lazy_loader.attach(
    __name__, submod_attrs={"bootstrap": ["Bootstrap"]}
)
