"""An exported filter, compiled with every warning as an error, and driven through cffi."""

import os
import re
import shlex
import subprocess

import cffi
import numpy as np

import sqrtslr as ss

CC = shlex.split(os.environ.get("CC", "cc"))
WARNINGS = ["-Wall", "-Wextra", "-Wdouble-promotion", "-pedantic", "-Werror"]


class StatusError(Exception):
    """Its argument is the status's name."""


class Exported:
    def __init__(self, model, folder, dtype="float64", name="tracker", level="-O0", **options):
        header, source = ss.export(model, folder, name, dtype, **options)
        library = folder / f"{name}.so"
        command = [*CC, "-std=c99", level, *WARNINGS, "-fPIC", "-shared", source, "-lm"]
        subprocess.run([*command, "-o", library], check=True)
        self.ffi, self.name, self.dtype = cffi.FFI(), name, np.dtype(dtype)
        text = re.sub(r"/\*.*?\*/", "", header.read_text(), flags=re.S)
        self.ffi.cdef(
            re.sub(r"^#ifdef.*?^#endif|^#(?!define \w+ \d)[^\n]*", "", text, flags=re.M | re.S)
        )
        self.statuses = re.findall(rf"{name.upper()}_(\w+) = \d", text)
        self.library = self.ffi.dlopen(str(library))
        self.state, self.report = self.ffi.new(f"{name}_state *"), self.ffi.new(f"{name}_report *")
        getattr(self.library, f"{name}_init")(self.state)

    def array(self, field):
        return np.frombuffer(self.ffi.buffer(field), self.dtype)

    @property
    def mean(self):
        return self.array(self.state.mean)

    @property
    def chol(self):
        return self.array(self.state.chol).reshape(len(self.state.chol), -1)

    def call(self, function, *arguments):
        given = [np.ravel(each).tolist() if np.ndim(each) else float(each) for each in arguments]
        given += [self.report] * (function != "predict")
        if status := getattr(self.library, f"{self.name}_{function}")(self.state, *given):
            raise StatusError(self.statuses[status])
        return self.report
