/* The text of each status of the C interface. */
#include "../sqrtslr/include/sqrtslr.h"

static const char *const texts[] = {
    [SQRTSLR_OK] = "success",
    [SQRTSLR_NO_MEMORY] = "there is not enough memory",
    [SQRTSLR_NO_LAPACK] =
        "SciPy's LAPACK could not be imported; backend='lapack' in Python shows why",
    [SQRTSLR_NULL_ARGUMENT] =
        "a pointer that is needed is NULL: an argument, an input, or one of a set of results",
    [SQRTSLR_BAD_STRUCT_SIZE] =
        "struct_size must be the sizeof of its struct, in this version or an earlier one",
    [SQRTSLR_BAD_SIZE] =
        "sizes must be positive and within the limits, and a transition must map the "
        "observation's n components to n",
    [SQRTSLR_BAD_MEAN] =
        "a mean must be a finite constant, an input of size x n numbers or a function, "
        "and an offset must be finite and go with a matrix",
    [SQRTSLR_BAD_JACOBIAN] = "a Jacobian must be a state function, and go with a mean that is one",
    [SQRTSLR_BAD_NOISE] =
        "a noise must have a form, with noise_columns if that is a factor, and be a finite "
        "constant, an input of the form's size or a function; one with a noise_size needs a mean "
        "that is a state function; dof must be 0 or positive and finite, and 0 for a transition, "
        "with a noise_size, and in regress and invert",
    [SQRTSLR_BAD_ANGLES] = "angles must be distinct components of the conditional's output",
    [SQRTSLR_BAD_RULE] =
        "the rule must be a known one: unscented with a positive alpha and no indefinite "
        "covariance, or a cubature with positive weights that is exact to degree 2",
    [SQRTSLR_BAD_OPTION] =
        "dtype, backend, update_iterations, gate, iterations or tol is out of range",
    [SQRTSLR_BAD_STATE] =
        "mean and chol must be finite, with no zero quaternion, and chol lower triangular by rows "
        "with no negative number on its diagonal",
    [SQRTSLR_NO_CONDITIONAL] =
        "the call needs a transition or an observation that open() was not given",
    [SQRTSLR_BUSY] = "the workspace is in the middle of another call",
    [SQRTSLR_BAD_MODEL] = "the Python model cannot be opened, and the exception that is set says why",
    [SQRTSLR_BAD_ROTATIONS] =
        "rotations must ascend, with four components each that no other rotation or angle has, "
        "and the options must not give the state other rotations than the transition does",
    [SQRTSLR_CALLBACK_FAILED] = "a callback did not return 1",
    [SQRTSLR_NOT_FINITE] =
        "a callback or an input gave NaN or infinity, or a callback left a result unwritten",
    [SQRTSLR_NEGATIVE] = "a noise has a negative variance or standard deviation",
    [SQRTSLR_NOT_LOWER] = "a noise's chol is not lower triangular",
    [SQRTSLR_NOT_SYMMETRIC] = "a noise's covariance is not symmetric",
    [SQRTSLR_NOT_SEMIDEFINITE] = "a noise's covariance is not positive semidefinite",
    [SQRTSLR_BAD_MEASUREMENT] = "a measurement is infinite",
    [SQRTSLR_CONTRADICTION] = "a measurement with no noise contradicts what is known exactly",
    [SQRTSLR_OVERFLOW] = "the estimate overflowed; the model may diverge",
    [SQRTSLR_BAD_QUATERNION] =
        "a measured quaternion is zero or partly missing, or a mean gave one that is zero",
};

const char *slr_status_text(int status) {
    const int known = status >= 0 && status < (int)(sizeof texts / sizeof *texts) && texts[status];
    return known ? texts[status] : "unknown status";
}
