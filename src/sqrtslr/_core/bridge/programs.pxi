# Traced functions, as program.h describes them.

cdef extern from "program.h":
    const char* OPERATION_NAMES "SLR_OPERATION_NAMES"

    ctypedef struct Instruction "slr_instruction":
        pass

    ctypedef struct ProgramData "slr_program":
        const Instruction* code
        int length, registers
        bint derivative, single

OPERATIONS = tuple(OPERATION_NAMES.decode().split())


@cython.final
cdef class CoreProgram:
    """The data of the compiled model "program", over an array of instructions."""

    cdef ProgramData data
    cdef object code

    def __init__(self, code, int registers, bint derivative, bint single):
        if code.itemsize != sizeof(Instruction):
            raise SystemError("an instruction is not laid out as the core's are")
        self.code = code
        self.data = ProgramData(<const Instruction*>address_of(code), len(code), registers,
                                derivative, single)

    @property
    def address(self):
        return <size_t>&self.data
