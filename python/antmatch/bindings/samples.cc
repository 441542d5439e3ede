// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"

#include <gnuradio/antmatch/numeric/interleaved.h>

#include <vector>

namespace {

using namespace gr::antmatch::bindings;
using Sample = std::complex<float>;

void deinterleave(py::handle interleaved, const py::list& outputs) {
    const auto from = sample_array<Sample>(interleaved, "the samples", {any});
    std::vector<Array<Sample>> arrays;
    std::vector<Sample*> to;
    for (const py::handle output : outputs) {
        auto& array = arrays.emplace_back(sample_array<Sample>(output, "an output", {any}));
        if (!array.is(output) || array.size() * py::ssize_t(outputs.size()) != from.size())
            throw py::value_error("each output must be a contiguous complex64 array for its share");
        to.push_back(array.mutable_data());
    }
    const std::size_t count = arrays.empty() ? 0 : arrays[0].size();
    const py::gil_scoped_release release;
    gr::antmatch::deinterleave(from.data(), to.data(), to.size(), count);
}

} // namespace

PYBIND11_MODULE(_samples, module) { module.def("deinterleave", &deinterleave); }
