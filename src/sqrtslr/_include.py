"""Finding the C header."""

import os


def get_include() -> str:
    """Return the folder of ``sqrtslr.h``, for the include path of a C or Cython extension.

    Returns
    -------
    str
    """
    return os.path.join(os.path.dirname(os.path.abspath(__file__)), "include")
