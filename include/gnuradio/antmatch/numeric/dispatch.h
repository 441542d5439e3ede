// SPDX-License-Identifier: GPL-3.0-or-later
// Vector code is chosen at run time. With other compilers and processors, one portable form serves.
#pragma once

#if defined(__x86_64__) && defined(__gnu_linux__) && !defined(__clang__)
#define ANTMATCH_X86
//! Compiles a function for several instruction sets, of which the loader picks one.
#define ANTMATCH_CLONES(...) __attribute__((target_clones(__VA_ARGS__, "default")))
#else
#define ANTMATCH_CLONES(...)
#endif
