// SPDX-License-Identifier: GPL-3.0-or-later
// Every channel has its exact size, so that the sanitiser sees a vector that runs past its end.
#include "../check.h"

#include <gnuradio/antmatch/numeric/interleaved.h>

#include <vector>

namespace {

using Samples = std::vector<std::complex<float>>;

void each_channel_gets_its_own() {
    for (const std::size_t channels : {1, 2, 3, 4, 8})
        for (const std::size_t count : {0, 1, 2, 7, 8, 9, 255, 256, 601}) {
            Samples from;
            std::vector<Samples> expected(channels), found(channels, Samples(count));
            for (std::size_t k = 0; k < count; ++k)
                for (std::size_t channel = 0; channel < channels; ++channel)
                    expected[channel].push_back(from.emplace_back(float(k), -0.5f - channel));
            std::vector<std::complex<float>*> to;
            for (Samples& channel : found)
                to.push_back(channel.data());
            gr::antmatch::deinterleave(from.data(), to.data(), channels, count);
            CHECK(found == expected);
        }
}

} // namespace

int main() { return check::run(each_channel_gets_its_own); }
