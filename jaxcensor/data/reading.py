"""Where the package stub finds `read`."""

from jaxcensor.reading.files import read

__all__ = ["read"]
