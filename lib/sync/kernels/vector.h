// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

// Compiles a function for several instruction sets, of which the loader picks one.
#if defined(__x86_64__) && defined(__gnu_linux__) && !defined(__clang__) && __GNUC__ >= 12
#define ANTMATCH_VECTORISED __attribute__((target_clones("arch=x86-64-v3", "default")))
#elif defined(__x86_64__) && defined(__gnu_linux__) && !defined(__clang__)
#define ANTMATCH_VECTORISED __attribute__((target_clones("avx2", "default")))
#else
#define ANTMATCH_VECTORISED
#endif
