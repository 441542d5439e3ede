// SPDX-License-Identifier: GPL-3.0-or-later
// read_pair() for registers of several 128-bit quarters, each of which is transposed on its own.
// Its namespace first defines `Floats` and read_quarters(), which reads every fourth lane.

// Takes elements a and b of each quarter of x, and then of y.
template <int a, int b> inline Floats pick(Floats x, Floats y) {
    using Indices = int __attribute__((vector_size(sizeof(Floats))));
    Indices indices{};
#pragma GCC unroll 16
    for (int i = 0; i < lanes; ++i)
        indices[i] = i / 4 * 4 + (i % 2 ? b : a) + (i % 4 >= 2 ? lanes : 0);
    return __builtin_shuffle(x, y, indices);
}

inline void read_pair(const Sample* const* samples, int i, Floats* parts) {
    const Floats a = read_quarters(samples, i), b = read_quarters(samples + 1, i);
    const Floats c = read_quarters(samples + 2, i), d = read_quarters(samples + 3, i);
    const Floats first_ab = pick<0, 1>(a, b), first_cd = pick<0, 1>(c, d);
    const Floats second_ab = pick<2, 3>(a, b), second_cd = pick<2, 3>(c, d);
    parts[0] = pick<0, 2>(first_ab, first_cd);
    parts[1] = pick<1, 3>(first_ab, first_cd);
    parts[2] = pick<0, 2>(second_ab, second_cd);
    parts[3] = pick<1, 3>(second_ab, second_cd);
}
