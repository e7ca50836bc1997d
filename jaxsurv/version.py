"""The version. It is in the source, so that an uninstalled checkout has it too."""

__version__ = "0.1.0"
