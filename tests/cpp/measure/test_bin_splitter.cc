// SPDX-License-Identifier: GPL-3.0-or-later
// One tone under two loads, with a carrier offset, lands in its own bin.
#include "../check.h"

#include <gnuradio/antmatch/measure/bin_splitter.h>

using namespace gr::antmatch;
using namespace gr::antmatch::dense;

int main() {
    return check::run([] {
        constexpr int block = 30, guard = 6;
        constexpr double carrier = 0.07;
        const Complex ratio(0.3, -0.4);
        const Schedule schedule({0, 1, 1, 0}, guard + block);
        Matrix blocks(block, 4);
        for (int slot = 0; slot < 4; ++slot)
            for (int k = 0; k < block; ++k)
                blocks(k, slot) = (schedule.slot_loads[slot] ? ratio : 1.0) *
                                  std::polar(1.0, -2 * pi * 4 * k / block +
                                                      carrier * (slot * (guard + block) + k));

        FrameSums sums;
        BinSplitter({-8, 9, 2}, block, block).split(blocks, schedule, carrier, sums);
        CHECK(sums.bins.rows() == 9 && sums.bins.cols() == 3);
        CHECK_NEAR(sums.bin_snapshots, 1.0, 1e-12);
        CHECK_NEAR(sums.bins(2, 0), double(block), 1e-9);
        CHECK_NEAR(sums.bins(2, 1) / sums.bins(2, 0), ratio, 1e-12);
        CHECK_NEAR(sums.bins.col(0).sum(), double(block), 1e-9);
        CHECK(sums.bin_noise.norm() < 1e-9);

        // A sine taper leaves two thirds of its samples' worth.
        BinSplitter({-8, 9, 2}, block, 21).split(blocks.topRows(21), schedule, carrier, sums);
        CHECK_NEAR(sums.bin_snapshots, 14.0 / block, 1e-9);
        CHECK_NEAR(sums.bins(2, 1) / sums.bins(2, 0), ratio, 1e-12);

        CHECK_THROWS(std::invalid_argument, BinSplitter({0, 16, 2}, block, block));
        CHECK_THROWS(std::invalid_argument, BinSplitter({-31, 4, 1}, block, block));
    });
}
