# The C interface, for `from sqrtslr.capi cimport ...`. sqrtslr.h describes each name, and
# sqrtslr.get_include() must be among the C compiler's include directories.

cdef extern from "sqrtslr.h" nogil:
    enum:
        SQRTSLR_API_VERSION

    enum:
        SQRTSLR_OK
        SQRTSLR_NO_MEMORY
        SQRTSLR_NO_LAPACK
        SQRTSLR_NULL_ARGUMENT
        SQRTSLR_BAD_STRUCT_SIZE
        SQRTSLR_BAD_SIZE
        SQRTSLR_BAD_MEAN
        SQRTSLR_BAD_JACOBIAN
        SQRTSLR_BAD_NOISE
        SQRTSLR_BAD_ANGLES
        SQRTSLR_BAD_RULE
        SQRTSLR_BAD_OPTION
        SQRTSLR_BAD_STATE
        SQRTSLR_NO_CONDITIONAL
        SQRTSLR_BUSY
        SQRTSLR_BAD_ROTATIONS
        SQRTSLR_BAD_MODEL
        SQRTSLR_CALLBACK_FAILED
        SQRTSLR_NOT_FINITE
        SQRTSLR_NEGATIVE
        SQRTSLR_NOT_LOWER
        SQRTSLR_NOT_SYMMETRIC
        SQRTSLR_NOT_SEMIDEFINITE
        SQRTSLR_BAD_MEASUREMENT
        SQRTSLR_CONTRADICTION
        SQRTSLR_OVERFLOW
        SQRTSLR_BAD_QUATERNION

    enum:
        SQRTSLR_CONSTANT
        SQRTSLR_INPUT
        SQRTSLR_INPUT_FUNCTION
        SQRTSLR_STATE_FUNCTION

    enum:
        SQRTSLR_STD
        SQRTSLR_VARIANCE
        SQRTSLR_CHOL
        SQRTSLR_FACTOR
        SQRTSLR_COV

    enum:
        SQRTSLR_FLOAT64
        SQRTSLR_FLOAT32

    enum:
        SQRTSLR_AUTO
        SQRTSLR_NATIVE
        SQRTSLR_LAPACK

    enum:
        SQRTSLR_SPHERICAL_RADIAL
        SQRTSLR_UNSCENTED
        SQRTSLR_CUBATURE
        SQRTSLR_TAYLOR

    enum:
        SQRTSLR_TRANSITION
        SQRTSLR_OBSERVATION

    enum:
        SQRTSLR_MEAN
        SQRTSLR_JACOBIAN
        SQRTSLR_NOISE

    ctypedef int (*sqrtslr_callback)(
        int count, int n, int size, const double* x, const double* const* inputs, double* out,
        void* data,
    ) noexcept nogil
    ctypedef int (*sqrtslr_callback_f32)(
        int count, int n, int size, const float* x, const double* const* inputs, float* out,
        void* data,
    ) noexcept nogil

    ctypedef struct sqrtslr_term:
        int kind, input
        const double* constant
        sqrtslr_callback function
        sqrtslr_callback_f32 function_f32
        void* data

    ctypedef struct sqrtslr_conditional:
        size_t struct_size
        int n, size
        sqrtslr_term mean
        const double* offset
        sqrtslr_term jacobian
        sqrtslr_term noise
        int noise_form, noise_columns
        int angle_count, input_count
        const int* angles
        const int* input_sizes
        double dof
        int rotation_count
        const int* rotations
        int noise_size

    ctypedef struct sqrtslr_options:
        size_t struct_size
        int dtype, backend, rule
        int update_iterations
        double alpha, beta, kappa
        ptrdiff_t node_count
        const double* nodes
        const double* weights
        const double* gate
        int rotation_count
        const int* rotations
        void* example_inputs

    ctypedef struct sqrtslr_series:
        size_t struct_size
        ptrdiff_t rows
        const void* y
        const double* const* transition_inputs
        const double* const* observation_inputs
        bint prior_at_first_row
        const void* prior_mean
        const void* prior_chol
        void* mean
        void* chol
        void* initial_mean
        void* initial_chol
        void* innovations
        void* nis
        char* rejected
        void* weights

    ctypedef struct sqrtslr_report:
        int status
        int conditional, term, component
        ptrdiff_t row
        const double* point
        double log_likelihood, nis
        const void* innovation
        bint rejected
        int iterations
        bint converged, unresolved
        ptrdiff_t rejected_in_a_row
        const void* weights
        bint half_turn

    ctypedef struct sqrtslr_counts:
        size_t struct_size
        int low_weights
        ptrdiff_t rejected_in_a_row

    ctypedef struct sqrtslr_workspace:
        pass

    ctypedef struct sqrtslr_api:
        int version, oldest_version
        const char* (*status_text)(int status) noexcept nogil
        int (*open)(
            sqrtslr_workspace** workspace, const sqrtslr_conditional* transition,
            const sqrtslr_conditional* observation, const sqrtslr_options* options,
        ) noexcept nogil
        void (*close)(sqrtslr_workspace* workspace) noexcept nogil
        const sqrtslr_report* (*report)(sqrtslr_workspace* workspace) noexcept nogil
        int (*regress)(
            sqrtslr_workspace* workspace, const double* const* inputs, const void* mean,
            const void* chol, void* value, void* slope, void* noise_chol,
        ) noexcept nogil
        int (*invert)(
            sqrtslr_workspace* workspace, const double* const* inputs, const void* mean,
            const void* chol, void* y_mean, void* y_chol, void* slope, void* noise_chol,
        ) noexcept nogil
        int (*predict)(
            sqrtslr_workspace* workspace, const double* const* inputs, void* mean, void* chol
        ) noexcept nogil
        int (*update)(
            sqrtslr_workspace* workspace, const double* const* inputs, void* mean, void* chol,
            const void* y,
        ) noexcept nogil
        int (*step)(
            sqrtslr_workspace* workspace, const double* const* transition_inputs,
            const double* const* observation_inputs, void* mean, void* chol, const void* y,
        ) noexcept nogil
        int (*filter)(sqrtslr_workspace* workspace, const sqrtslr_series* series) noexcept nogil
        int (*smooth)(sqrtslr_workspace* workspace, const sqrtslr_series* series) noexcept nogil
        int (*iterated_smooth)(
            sqrtslr_workspace* workspace, const sqrtslr_series* series, int iterations, double tol,
            bint damping,
        ) noexcept nogil
        int (*update_with_counts)(
            sqrtslr_workspace* workspace, const double* const* inputs, void* mean, void* chol,
            const void* y, sqrtslr_counts* counts,
        ) noexcept nogil
        int (*open_model)(
            sqrtslr_workspace** workspace, void* model, const sqrtslr_options* options
        ) except 23  # SQRTSLR_BAD_MODEL

    const char* SQRTSLR_CAPSULE

cdef extern from "sqrtslr.h":
    const sqrtslr_api* sqrtslr_import() except NULL
