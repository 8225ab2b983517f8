# The kernel tables and compiled models in use.

cdef extern from "dispatch.h" nogil:
    ctypedef struct Model "slr_model":
        const char* name
        Callback call

    ctypedef struct Build "slr_build":
        const char* name
        const Kernels* one[2]
        const Kernels* large[2]
        const Kernels* many[2]
        const Model* models[2]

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
    cdef const Model* model = build.models[single]
    cdef bytes wanted = name.encode()
    while model.name != NULL:
        if model.name == wanted:
            return <size_t>model.call
        model += 1
    raise KeyError(name)


cdef const Kernels* native_table(bint single, bint many, int n=0) noexcept nogil:
    """The quickest for one lane or many, and for a state of n components if that is given."""
    cdef const Kernels* large = build.large[single]
    if many:
        return build.many[single]
    return large if n >= 2 * large.width else build.one[single]


cdef const Kernels* kernel_table(bint lapack, bint single, bint many, int n=0) except NULL:
    """LAPACK's table is the native one with other factorisations, solves and products."""
    if not lapack:
        return native_table(single, many, n)
    cdef Kernels kernels
    if lapack_tables[single][many].width == 0:
        # Importing scipy.linalg takes longer than importing all the rest.
        from .base.lapack import install

        install(PyCapsule_New(&kernels, NULL, NULL),
                PyCapsule_New(<void*>native_table(single, many), NULL, NULL), single, many,
                PyCapsule_New(<void*>interrupted, NULL, NULL))
        lapack_tables[single][many] = kernels
    return &lapack_tables[single][many]


cdef const Build* choose_build() except NULL:
    paths = simd_paths()
    wanted = os.environ.get("SQRTSLR_SIMD") or paths[len(paths) - 1]
    if wanted not in paths:
        raise ImportError(
            f"SQRTSLR_SIMD is {wanted!r}, but this build runs only {', '.join(paths)} on this CPU"
        )
    return usable_build(paths.index(wanted))


build = choose_build()
POISON = os.environ.get("SQRTSLR_POISON") == "1"
