// SPDX-License-Identifier: GPL-3.0-or-later
// The window's bookkeeping and its test for a step, on one antenna under two loads.
#include "../check.h"

#include <gnuradio/antmatch/measure/frame_window.h>

#include <random>

using namespace gr::antmatch;
using namespace gr::antmatch::dense;

namespace {

std::mt19937 generator(1);

Complex gaussian() {
    std::normal_distribution<double> normal(0, std::sqrt(0.5));
    return {normal(generator), normal(generator)};
}

//! A frame in unit noise, whose second load gives `ratio` times what the first does.
FrameSums frame(double ratio) {
    const Complex wave = 50.0 * gaussian();
    const Vector v{{wave + gaussian(), ratio * wave + gaussian()}};
    FrameSums sums;
    sums.frames = 1;
    sums.snapshots.fill(1);
    sums.scatter.fill(outer(v, v));
    return sums;
}

int steps(FrameWindow& window, int frames, double ratio) {
    int count = 0;
    for (int i = 0; i < frames; ++i)
        count += window.add(frame(ratio)) && window.has_step();
    return count;
}

} // namespace

int main() {
    return check::run([] {
        FrameWindow window;
        window.resize(0, 4);
        CHECK(steps(window, 500, 1) + steps(window, 500, 0.5) == 0); // There is no reference yet.
        CHECK(window.total().frames == 1000 && window.total().snapshots[0] == 1000);
        CHECK(window.latest().size() == 48);

        window.clear();
        window.resize(100, 4);
        const double half = std::sqrt(0.5);
        const Vector across{{half, -half}};
        window.set_reference({Vector{{half, half}}, outer(across, across)}, 1);
        CHECK(steps(window, 4000, 1) == 0);
        CHECK(window.frames() == 100 && window.total().frames == 100);
        CHECK(steps(window, 8, 1.003) == 0);
        CHECK(steps(window, 8, 1.2) > 0);
    });
}
