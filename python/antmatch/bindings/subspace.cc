// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"

#include <gnuradio/antmatch/numeric/subspace.h>

#include <algorithm>
#include <optional>
#include <vector>

namespace {

using namespace gr::antmatch;
using namespace gr::antmatch::bindings;
using Complex = std::complex<double>;

// A (..., 2M, 2M) stack of covariances.
class Covariances {
public:
    explicit Covariances(py::array value)
        : given_(std::move(value)), size_(checked_size()), count_(given_.size() / (size_ * size_)),
          array_(checked_values()) {}

    py::ssize_t size() const { return size_; }
    py::ssize_t count() const { return count_; }

    // Returns an empty (..., M, M) array.
    Array<Complex> result() const {
        std::vector<py::ssize_t> shape(given_.shape(), given_.shape() + given_.ndim());
        shape.end()[-1] = shape.end()[-2] = size_ / 2;
        return Array<Complex>(std::move(shape));
    }

    // One matrix takes less time than handing the GIL to another thread would.
    template <typename Kernel> void solve(Kernel kernel) const {
        const subspace::Stack stack{array_.data(), std::size_t(count_), int(size_ / 2)};
        std::optional<py::gil_scoped_release> release;
        if (count_ > 1)
            release.emplace();
        kernel(stack);
    }

private:
    py::ssize_t checked_size() const {
        const py::ssize_t axes = given_.ndim(), size = axes < 2 ? 0 : given_.shape(axes - 1);
        if (size < 2 || size > 2 * subspace::max_ports || size % 2 ||
            given_.shape(axes - 2) != size)
            throw py::value_error("the covariance must have the shape (..., 2M, 2M), "
                                  "for 1 to 8 antennas");
        return size;
    }

    Array<Complex> checked_values() {
        static const std::string name = "the covariance";
        if (given_.ndim() == 2)
            return finite_array<Complex>(given_, name, {any, any});
        return finite_array<Complex>(given_.reshape({count_, size_, size_}), name, {any, any, any});
    }

    py::array given_;
    py::ssize_t size_, count_;
    Array<Complex> array_;
};

py::tuple estimate_f(const py::array& covariance, py::handle noise) {
    const Covariances input(covariance);
    const auto variances = finite_array<double>(noise, "the noise", {input.count()});
    const double* first = variances.data();
    if (std::any_of(first, first + input.count(), [](double value) { return value < 0; }))
        throw py::value_error("the noise must not be negative");
    auto f = input.result(), channel = input.result();
    Complex *f_data = f.mutable_data(), *channel_data = channel.mutable_data();
    input.solve([&](auto stack) { subspace::estimate_f(stack, first, f_data, channel_data); });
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
        const Covariances input(covariance);
        if (input.size() != size)
            throw py::value_error("these loads need a covariance of " + std::to_string(size) +
                                  " rows, not " + std::to_string(input.size()));
        auto z = input.result();
        Complex* data = z.mutable_data();
        input.solve([&](auto stack) { subspace::estimate_impedance(stack, weights.data(), data); });
        return z;
    });
}

} // namespace

PYBIND11_MODULE(_subspace, module) {
    module.doc() = "The paper's closed form. estimation.paper is its public face.";
    module.def("estimate_f", &estimate_f);
    module.def("impedance_solver", &impedance_solver);
}
