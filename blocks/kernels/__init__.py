"""What kernels are built from: SIMD values, the FFT, small matrices and the compile cache."""
