"""How kernels are compiled and kept. It rests on numba's internals, and is in no kernel's digest."""
