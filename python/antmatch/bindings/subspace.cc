// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"

#include <gnuradio/antmatch/numeric/subspace.h>

#include <algorithm>
#include <optional>

namespace {

using namespace gr::antmatch;
using namespace gr::antmatch::bindings;
using Complex = std::complex<double>;

// Runs a job on a (..., 2M, 2M) stack. `complete` gets the job with its stack and its first result,
// and a function that makes a further (..., M, M) one.
template <typename Complete> Array<Complex> run(py::array given, Complete complete) {
    std::vector<py::ssize_t> shape(given.shape(), given.shape() + given.ndim());
    const py::ssize_t size = shape.size() < 2 ? 0 : shape.back();
    if (size < 2 || size > 2 * subspace::max_ports || size % 2 || shape.end()[-2] != size)
        throw py::value_error(
            "the covariance must have the shape (..., 2M, 2M), for 1 to 8 antennas");
    static const std::string name = "the covariance";
    const py::ssize_t count = given.size() / (size * size);
    const auto stack = shape.size() == 2 ? finite_array<Complex>(given, name, {any, any})
                                         : finite_array<Complex>(given.reshape({count, size, size}),
                                                                 name, {any, any, any});
    shape.end()[-1] = shape.end()[-2] = size / 2;
    Array<Complex> ratio(shape);
    subspace::Job job{
        {stack.data(), std::size_t(count), int(size / 2)}, ratio.mutable_data(), nullptr};
    complete(job, [&] { return Array<Complex>(shape); });

    // One matrix takes less time than handing the GIL to another thread would.
    std::optional<py::gil_scoped_release> release;
    if (count > 1)
        release.emplace();
    subspace::solve(job);
    release.reset();
    return ratio;
}

py::tuple estimate_f(const py::array& covariance, py::handle noise) {
    Array<double> variances;
    Array<Complex> channel;
    const auto f = run(covariance, [&](subspace::Job& job, auto result) {
        variances = finite_array<double>(noise, "the noise", {py::ssize_t(job.stack.count)});
        job.noise = variances.data();
        if (std::any_of(job.noise, job.noise + job.stack.count, [](double v) { return v < 0; }))
            throw py::value_error("the noise must not be negative");
        job.channel_covariance = (channel = result()).mutable_data();
    });
    return py::make_tuple(f, channel);
}

// Returns the function from covariances to impedances, so that the circuit is checked only once.
py::cpp_function impedance_solver(py::handle circuit) {
    const auto matrix = finite_array<Complex>(circuit, "the circuit", {any, any});
    const py::ssize_t size = matrix.shape(0);
    if (matrix.shape(1) != size)
        throw py::value_error("the circuit must be square");
    const std::vector<Complex> weights(matrix.data(), matrix.data() + matrix.size());
    return py::cpp_function([weights, size](const py::array& covariance) {
        return run(covariance, [&](subspace::Job& job, auto) {
            if (2 * job.stack.ports != size)
                throw py::value_error("these loads need a covariance of " + std::to_string(size) +
                                      " rows, not " + std::to_string(2 * job.stack.ports));
            job.circuit = weights.data();
        });
    });
}

} // namespace

PYBIND11_MODULE(_subspace, module) {
    module.doc() = "The paper's closed form. paper.closed_form is its public face.";
    module.def("estimate_f", &estimate_f);
    module.def("impedance_solver", &impedance_solver);
}
