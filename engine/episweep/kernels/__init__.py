"""Vector kernels: one sample to a SIMD lane.

`jobs`, `programs`, `cache` and `host` load without Numba, which is imported only to compile.
"""
