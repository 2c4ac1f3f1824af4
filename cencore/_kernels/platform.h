/* What the kernels ask of the processor and the system, with a plain answer where they cannot ask. */
#ifndef CENCORE_PLATFORM_H
#define CENCORE_PLATFORM_H

#include <stddef.h>
#include <stdint.h>

/* 0 for the baseline alone, 1 with AVX2 and FMA, 2 with AVX-512 too. The system's support is part of the answer. */
static inline int cencore_simd_level(void) {
#if defined(__GNUC__) && defined(__x86_64__)
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") ? 2 : 1;
#else
    return 0;
#endif
}

#if defined(__clang__)
#define CENCORE_COMPILER "clang " __clang_version__
#elif defined(__GNUC__)
#define CENCORE_COMPILER "gcc " __VERSION__
#else
#define CENCORE_COMPILER "other"
#endif

#endif
