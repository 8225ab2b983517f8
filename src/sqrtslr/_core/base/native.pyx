"""The kernel tables and compiled models in use, and the listener that can interrupt them."""

from cpython.pycapsule cimport PyCapsule_New

from .kernels cimport Kernels
from .problem cimport Callback

import os

cdef extern from "interrupt.h" nogil:
    Listener slr_listen(Listener listener)
    bint slr_interrupted()

cdef extern from "dispatch.h" nogil:
    ctypedef struct Function "slr_model":
        const char* name
        Callback call

    ctypedef struct Build "slr_build":
        const char* name
        const Kernels* one[2]
        const Kernels* large[2]
        const Kernels* many[2]
        const Function* models[2]

    const Build* usable_build "slr_usable_build"(int index)

cdef const Build* build
cdef Kernels lapack_tables[2][2]


def simd_paths():
    """The names of the builds that this CPU can run, the fastest last."""
    names = []
    while usable_build(len(names)) != NULL:
        names.append(usable_build(len(names)).name.decode())
    return tuple(names)


def path_in_use():
    return build.name.decode()


def model_address(str name, bint single):
    cdef const Function* model = build.models[single]
    cdef bytes wanted = name.encode()
    while model.name != NULL:
        if model.name == wanted:
            return <size_t>model.call
        model += 1
    raise KeyError(name)


cdef const Kernels* native_table(bint single, bint many, int n) noexcept nogil:
    """The quickest for one lane or many, and for a state of n components, or 0."""
    cdef const Kernels* large = build.large[single]
    if many:
        return build.many[single]
    return large if n >= 2 * large.width else build.one[single]


cdef const Kernels* kernel_table(bint lapack, bint single, bint many, int n) except NULL:
    """LAPACK's table is the native one with other factorisations, solves and products."""
    if not lapack:
        return native_table(single, many, n)
    cdef Kernels kernels
    if lapack_tables[single][many].width == 0:
        # Importing scipy.linalg takes longer than importing all the rest.
        from .lapack import install

        install(PyCapsule_New(&kernels, NULL, NULL), single, many)
        lapack_tables[single][many] = kernels
    return &lapack_tables[single][many]


cdef const Kernels* lapack_table(bint single) noexcept nogil:
    """For one lane; NULL if it cannot be loaded, which alone needs the interpreter."""
    if lapack_tables[single][False].width:
        return &lapack_tables[single][False]
    with gil:
        try:
            return kernel_table(True, single, False, 0)
        except Exception:
            return NULL


cdef Listener listen(Listener listener) noexcept nogil:
    return slr_listen(listener)


cdef bint interrupted() noexcept nogil:
    return slr_interrupted()


cdef const Build* choose_build() except NULL:
    paths = simd_paths()
    wanted = os.environ.get("SQRTSLR_SIMD") or paths[len(paths) - 1]
    if wanted not in paths:
        raise ImportError(
            f"SQRTSLR_SIMD is {wanted!r}, but this build runs only {', '.join(paths)} on this CPU"
        )
    return usable_build(paths.index(wanted))


build = choose_build()
poisoned = os.environ.get("SQRTSLR_POISON") == "1"
