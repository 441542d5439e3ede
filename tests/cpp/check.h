// SPDX-License-Identifier: GPL-3.0-or-later
// Assertions for the C++ tests. A failed check is reported and the program goes on;
// main() is `return check::run(tests);`, which runs them under each instruction set.
#pragma once

#include <gnuradio/antmatch/numeric/simd.h>

#include <cmath>
#include <complex>
#include <iostream>

namespace check {

inline int passed = 0;
inline int failed = 0;

inline bool record(bool holds, const char* what, const char* file, int line) {
    ++(holds ? passed : failed);
    if (!holds)
        std::cerr << file << ':' << line << ": failed: " << what << '\n';
    return holds;
}

template <typename A, typename B>
void near(A value, B expected, double tolerance, const char* what, const char* file, int line) {
    if (!record(std::abs(value - expected) <= tolerance, what, file, line))
        std::cerr << "  got " << value << ", expected " << expected << " +/- " << tolerance << '\n';
}

template <typename Error, typename Call> bool throws(Call call) {
    try {
        call();
    } catch (const Error&) {
        return true;
    }
    return false;
}

// Returns the exit status. A program that checked nothing has failed.
inline int run(void (*tests)()) {
    gr::antmatch::simd::for_each_target([&] {
        std::cout << gr::antmatch::simd::target() << std::endl;
        tests();
    });
    std::cout << failed << " of " << passed + failed << " checks failed\n";
    return failed == 0 && passed > 0 ? 0 : 1;
}

} // namespace check

#define CHECK(...) check::record(static_cast<bool>(__VA_ARGS__), #__VA_ARGS__, __FILE__, __LINE__)

#define CHECK_NEAR(value, expected, tolerance)                                                     \
    check::near(value, expected, tolerance, #value " near " #expected, __FILE__, __LINE__)

#define CHECK_THROWS(Error, ...)                                                                   \
    check::record(check::throws<Error>([&] { __VA_ARGS__; }), #__VA_ARGS__ " throws " #Error,      \
                  __FILE__, __LINE__)
