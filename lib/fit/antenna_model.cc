// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/fit/antenna_model.h>

#include <stdexcept>

namespace gr::antmatch {

using namespace dense;

Matrix outside(const Matrix& basis, const Matrix& columns) {
    return columns - product(basis, inner(basis, columns));
}

RealVector split_parts(const Vector& values) {
    RealVector parts(2 * values.size());
    parts << values.real(), values.imag();
    return parts;
}

double likelihood_gain(double eigenvalue) {
    return eigenvalue > 1 ? eigenvalue - 1 - std::log(eigenvalue) : 0;
}

AntennaModel::AntennaModel(std::vector<Load> loads, const RealVector& noise, bool unknown_chains)
    : d_loads(std::move(loads)), d_whitener(noise.cwiseSqrt().cwiseInverse()),
      d_unknown_chains(unknown_chains) {
    if (d_loads.size() < 2 || ports() < 1 || noise.size() != ports() * Index(d_loads.size()))
        throw std::invalid_argument("a fit needs two loads or more, and a noise level for each");
    if (!(noise.minCoeff() > 0))
        throw std::invalid_argument("the noise must be positive");
}

Matrix AntennaModel::whiten(const Matrix& covariance) const {
    return d_whitener.asDiagonal() * covariance * d_whitener.asDiagonal();
}

Matrix AntennaModel::response(const Antenna& antenna) const {
    const Index m = ports();
    const Vector gains = antenna.log_gains.array().exp();
    Matrix stacked(d_whitener.size(), m);
    Index row = 0;
    for (const Load& load : d_loads) {
        const Matrix echo = inverse(Matrix::Identity(m, m) - product(antenna.s, load.gamma));
        stacked.middleRows(row, m) = gains.asDiagonal() * product(load.transfer, echo);
        row += m;
    }
    return d_whitener.asDiagonal() * stacked;
}

Linearisation AntennaModel::linearise(const Antenna& antenna, const Matrix& covariance,
                                      Index rank) const {
    const Index m = ports(), size = d_whitener.size();
    const Matrix a = response(antenna);
    const Spectrum gram = spectrum(inner(a, a));
    const RealVector scale =
        gram.values.cwiseMax(1e-14 * gram.values[0] + 1e-300).cwiseSqrt().cwiseInverse();
    const Matrix to_source = gram.vectors * scale.asDiagonal();

    Linearisation at;
    at.basis = product(a, to_source);
    const Spectrum seen = spectrum(inner(at.basis, product(covariance, at.basis)));
    const RealVector values = seen.values.head(rank).cwiseMax(1.0);
    for (const double value : values)
        at.cost -= likelihood_gain(value);

    const Matrix directions = seen.vectors.leftCols(rank);
    const RealVector damping = values.cwiseSqrt().cwiseInverse();
    const RealVector weight = (values.array() - 1) * damping.array();
    at.probe = product(at.basis, directions * damping.asDiagonal());
    at.residual = outside(at.basis, product(covariance, at.probe)).reshaped();

    // dA_l = A_l dS Gamma_l (I - S Gamma_l)^-1, applied to the weighted source waves.
    const Matrix sources = product(to_source, directions * weight.asDiagonal());
    at.signal = product(a, sources);
    Matrix slopes = Matrix::Zero(size, rank * parameters());
    Index row = 0;
    for (const Load& load : d_loads) {
        const Matrix echo = inverse(Matrix::Identity(m, m) - product(antenna.s, load.gamma));
        const Matrix reflected = product(load.gamma, product(echo, sources));
        Index column = 0;
        for (Index i = 0; i < m; ++i)
            for (Index j = i; j < m; ++j, column += rank)
                for (Index k = 0; k < rank; ++k) {
                    auto slope = slopes.col(column + k).segment(row, m);
                    slope = a.col(i).segment(row, m) * reflected(j, k);
                    if (i != j)
                        slope += a.col(j).segment(row, m) * reflected(i, k);
                }
        for (Index chain = 1; column < slopes.cols(); ++chain, column += rank)
            slopes.row(row + chain).segment(column, rank) = at.signal.row(row + chain);
        row += m;
    }
    at.jacobian = outside(at.basis, slopes).reshaped(size * rank, parameters());
    return at;
}

Antenna AntennaModel::moved(Antenna antenna, const RealVector& step) const {
    const auto change = [&](Index p) { return Complex(step[p], step[parameters() + p]); };
    Index p = 0;
    for (Index i = 0; i < ports(); ++i)
        for (Index j = i; j < ports(); ++j)
            antenna.s(j, i) = antenna.s(i, j) += change(p++);
    for (Index chain = 1; p < parameters(); ++chain)
        antenna.log_gains[chain] += change(p++);
    return antenna;
}

} // namespace gr::antmatch
