// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"

#include <gnuradio/antmatch/subspace.h>

#include <algorithm>
#include <optional>

namespace {

using namespace gr::antmatch;
using namespace gr::antmatch::bindings;
using Complex = std::complex<double>;

// A (2M, 2M) covariance, or a (count, 2M, 2M) stack of them.
class Covariances {
public:
    explicit Covariances(const py::array& value)
        : stacked_(value.ndim() > 2),
          array_(stacked_ ? finite_array<Complex>(value, "the covariance", {any, any, any})
                          : finite_array<Complex>(value, "the covariance", {any, any})),
          size_(array_.shape(stacked_)), count_(stacked_ ? array_.shape(0) : 1) {
        if (size_ != array_.shape(stacked_ + 1) || size_ % 2 || size_ < 2 ||
            size_ > 2 * subspace::max_ports)
            throw py::value_error("the covariance must be (2M, 2M) for 1 to 8 antennas, not (" +
                                  std::to_string(size_) + ", " +
                                  std::to_string(array_.shape(stacked_ + 1)) + ")");
    }

    py::ssize_t size() const { return size_; }
    py::ssize_t count() const { return count_; }

    Array<Complex> result() const {
        const py::ssize_t m = size_ / 2;
        return stacked_ ? Array<Complex>({count_, m, m}) : Array<Complex>({m, m});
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
    bool stacked_;
    Array<Complex> array_;
    py::ssize_t size_, count_;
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

py::array estimate_impedance(const py::array& covariance, py::handle circuit) {
    const Covariances input(covariance);
    const auto matrix = finite_array<Complex>(circuit, "the circuit", {input.size(), input.size()});
    auto z = input.result();
    const Complex* weights = matrix.data();
    Complex* z_data = z.mutable_data();
    input.solve([&](auto stack) { subspace::estimate_impedance(stack, weights, z_data); });
    return z;
}

} // namespace

PYBIND11_MODULE(_subspace, module) {
    module.doc() = "The paper's closed form. estimation.paper is its public face.";
    module.def("estimate_f", &estimate_f);
    module.def("estimate_impedance", &estimate_impedance);
}
