"""Where a kernel's machine code comes from: the built library, or Numba's just-in-time compiler.

Only `jit` and `linking` import Numba, and a process that finds all its kernels built imports
neither.
"""
