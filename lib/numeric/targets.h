// SPDX-License-Identifier: GPL-3.0-or-later
// The instruction sets for which Highway compiles each kernel. A kernel's file begins with
//
//   #undef HWY_TARGET_INCLUDE
//   #define HWY_TARGET_INCLUDE "folder/this_file.cc"
//   #include "numeric/targets.h"
//   #include "numeric/vectors.h"
//
// and is then compiled once for each of them. Other headers go before these lines.
#ifndef ANTMATCH_TARGETS_H
#define ANTMATCH_TARGETS_H

#if defined(__x86_64__) || defined(__i386__)
// What came after AVX-512 adds nothing for floating point.
#define HWY_DISABLED_TARGETS ((HWY_AVX3 - 1) | HWY_SSSE3)
#else
// Every 64-bit ARM has NEON, so there is nothing to choose. The kernels keep vectors in structs,
// which those of no fixed size do not allow.
#define HWY_COMPILE_ONLY_STATIC
// Or else Highway 1.0 compiles NEON code for processors with AES, which a Raspberry Pi 4 lacks.
#define TOOLCHAIN_MISS_SYS_AUXV_H
#define HWY_DISABLED_TARGETS                                                                       \
    (HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV | ANTMATCH_WITHOUT_DOUBLES)
#ifdef __arm__
#define ANTMATCH_WITHOUT_DOUBLES (HWY_NEON | HWY_NEON << 1) // With and without AES.
#else
#define ANTMATCH_WITHOUT_DOUBLES 0
#endif
#endif

// The last resort must hold a complex number. Highway avoids it under GCC because of a fault in
// the high half of integer products, which no kernel takes.
#define HWY_BROKEN_EMU128 0

#endif

#include <hwy/foreach_target.h>
