"""Where uniforms come from: random streams and QMC engines."""

from .sources import DefaultStream as DefaultStream  # the first release's pickles look for it here
