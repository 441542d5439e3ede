// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/antmatch/fit/antenna_fit.h>

#include <algorithm>
#include <random>

namespace gr::antmatch {

using namespace dense;

namespace {

constexpr double passive_limit = 1 - 1e-7;
// Priors that hold the fit together where the data say nothing, as standard deviations. Without
// coupling the receive channels' gains cannot be seen; their phases are only ever seen modulo pi.
constexpr double scattering_spread = 10, log_gain_spread = 0.7, phase_spread = 0.9;
constexpr size_t few_starts = 5, many_starts = 16;
//! Minima whose log-likelihoods differ by less are a tie: odds of 160,000 to 1 settle a sign, and
//! half as much, 400 to 1, rules out another antenna.
constexpr double decisive = 12;
//! Two antennas are distinct if they differ by so many standard errors. Chosen by judgement.
constexpr double distinct_sigmas = 6;
//! A load that passes less of the power than this (30 dB of loss) blocks a port. Also by judgement.
constexpr double blocking_transfer = 1e-3;

Matrix make_passive(const Matrix& s) {
    const Spectrum gains = spectrum(inner(s, s));
    if (gains.values[0] <= passive_limit * passive_limit)
        return s;
    const RealVector shrink =
        (passive_limit * gains.values.cwiseMax(1e-12).cwiseSqrt().cwiseInverse()).cwiseMin(1.0);
    const Matrix clipped = outer(product(s, gains.vectors) * shrink.asDiagonal(), gains.vectors);
    return (clipped + clipped.transpose()) / 2;
}

//! Negate a port's mutual terms and its receive channel's gain, which per-port loads cannot see.
Antenna flipped(Antenna antenna, Index port) {
    antenna.s.row(port) *= -1;
    antenna.s.col(port) *= -1;
    antenna.log_gains[port] += Complex(0, pi);
    return antenna;
}

//! Return the antenna with the signs that bring each gain's phase within a quarter turn of 0.
Antenna unturned(Antenna antenna) {
    for (Index port = 1; port < antenna.s.rows(); ++port)
        if (std::cos(antenna.log_gains[port].imag()) < 0)
            antenna = flipped(antenna, port);
    return antenna;
}

bool is_turned(const AntennaFit& fit) {
    return (fit.antenna.log_gains.imag().array().cos() < 0).any();
}

class Fitter {
public:
    Fitter(const AntennaModel& model, const Matrix& covariance, double snapshots, Index rank)
        : d_model(model), d_covariance(covariance), d_snapshots(snapshots), d_rank(rank),
          d_levels(RealVector::Zero(model.ports())) {
        // A receive channel's total power and its noise each hint at its gain. A fade can mislead
        // the one, and a noisy converter the other, so the guess lies between them.
        const RealVector noise = model.colourer().rowwise().squaredNorm();
        const RealVector power = outer(product(model.colourer(), covariance), model.colourer())
                                     .diagonal()
                                     .real()
                                     .cwiseMax(1e-3 * noise);
        for (Index channel = 1; model.unknown_chains() && channel < model.ports(); ++channel)
            d_levels[channel] = std::log(power[channel] / power[0] * noise[channel] / noise[0]) / 4;
    }

    //! With a_l = T_l^-1 v_l, S (Gamma_l a_l - Gamma_0 a_0) = a_l - a_0 is linear in S.
    Antenna closed_form(const Spectrum& free) const {
        const auto& loads = d_model.loads();
        const Index m = d_model.ports(), others = loads.size() - 1;
        const RealVector weight = (free.values.head(d_rank).array() - 1).max(1e-6).sqrt();
        const Vector level = d_levels.array().exp().cast<Complex>();
        const Matrix v =
            product(d_model.colourer(), free.vectors.leftCols(d_rank) * weight.asDiagonal());
        const auto incident = [&](Index l) {
            return product(pseudo_inverse(loads[l].transfer),
                           level.cwiseInverse().asDiagonal() * v.middleRows(l * m, m));
        };
        const Matrix first = incident(0), first_reflected = product(loads[0].gamma, first);
        Matrix from(m, others * d_rank), to(m, others * d_rank);
        for (Index l = 1; l <= others; ++l) {
            const Matrix wave = incident(l);
            from.middleCols((l - 1) * d_rank, d_rank) =
                product(loads[l].gamma, wave) - first_reflected;
            to.middleCols((l - 1) * d_rank, d_rank) = wave - first;
        }
        Matrix s = product(to, pseudo_inverse(from.adjoint()).adjoint());
        const Vector gains = d_model.unknown_chains() ? reciprocal_gains(s) : Vector::Ones(m);
        s = gains.cwiseInverse().asDiagonal() * s * gains.asDiagonal();
        return {make_passive((s + s.transpose()) / 2), gains.cwiseProduct(level).array().log()};
    }

    Antenna random_start(std::mt19937& random) const {
        // Not std::uniform_real_distribution, whose values differ between standard libraries.
        const auto draw = [&] { return double(random()) / 2147483648.0 - 1; };
        const Index m = d_model.ports(), p = d_model.parameters();
        RealVector step = RealVector::NullaryExpr(2 * p, draw) * (0.7 / std::sqrt(double(m)));
        for (Index gain = d_model.entries(); gain < p; ++gain) {
            step[gain] = 0;
            step[p + gain] = pi * draw();
        }
        Antenna start = d_model.moved({Matrix::Zero(m, m), d_levels.cast<Complex>()}, step);
        start.s = make_passive(start.s);
        return start;
    }

    //! Gauss-Newton with a line search. `misfit` holds the cost, priors included.
    AntennaFit descend(const Antenna& start) const {
        AntennaFit fit = evaluate(start);
        for (int iteration = 0; iteration < 60; ++iteration) {
            const RealVector slope = gradient(fit);
            RealVector step = passive_step(fit.antenna, information(fit.at), slope);
            if (!(step.dot(slope) > 1e-5))
                break;
            const double before = fit.misfit;
            for (int halving = 0; halving < 10 && fit.misfit == before; ++halving, step /= 2) {
                Antenna next = d_model.moved(fit.antenna, step);
                next.s = make_passive(next.s);
                AntennaFit trial = evaluate(next);
                if (trial.misfit < before)
                    fit = std::move(trial);
            }
            if (before - fit.misfit < 1e-4)
                break;
        }
        return fit;
    }

    RealMatrix information(const Linearisation& at) const {
        const Index p = d_model.parameters();
        RealMatrix real = 2 * d_snapshots * real_form(inner(at.jacobian, at.jacobian));
        real.diagonal() *= 1 + 1e-13;
        for (Index i = 0; i < p; ++i) {
            const bool gain = i >= d_model.entries();
            real(i, i) += std::pow(gain ? log_gain_spread : scattering_spread, -2);
            real(p + i, p + i) += std::pow(gain ? phase_spread : scattering_spread, -2);
        }
        return real;
    }

private:
    static Matrix pseudo_inverse(const Matrix& tall) {
        Matrix gram = inner(tall, tall);
        gram.diagonal().array() += 1e-14 * gram.trace().real() + 1e-150;
        return outer(inverse(gram), tall);
    }

    //! From D S D^-1, follow the strongest couplings: entry ij over entry ji is (d_i / d_j)^2.
    static Vector reciprocal_gains(const Matrix& s) {
        Vector gains = Vector::Zero(s.rows());
        gains[0] = 1;
        for (Index found = 1; found < s.rows(); ++found) {
            Index next = 0, known = 0;
            double strongest = -1;
            for (Index i = 0; i < s.rows(); ++i)
                for (Index j = 0; j < s.rows(); ++j) {
                    const double coupling = std::abs(s(i, j) * s(j, i));
                    if (gains[i] == 0.0 && gains[j] != 0.0 && coupling > strongest) {
                        strongest = coupling;
                        next = i;
                        known = j;
                    }
                }
            const Complex ratio = strongest > 1e-30 ? s(next, known) / s(known, next) : 1.0;
            const double size = std::clamp(std::sqrt(std::abs(ratio)), 0.2, 5.0);
            gains[next] = gains[known] * std::polar(size, std::arg(ratio) / 2);
        }
        return gains;
    }

    AntennaFit evaluate(const Antenna& antenna) const {
        AntennaFit fit{antenna, d_model.linearise(antenna, d_covariance, d_rank)};
        const RealVector offset = (antenna.log_gains.real() - d_levels) / log_gain_spread;
        fit.misfit = d_snapshots * fit.at.cost + offset.squaredNorm() / 2;
        return fit;
    }

    RealVector gradient(const AntennaFit& fit) const {
        RealVector slope = 2 * d_snapshots * split_parts(inner(fit.at.jacobian, fit.at.residual));
        for (Index p = d_model.entries(), channel = 1; p < d_model.parameters(); ++p, ++channel)
            slope[p] -= (fit.antenna.log_gains[channel].real() - d_levels[channel]) /
                        (log_gain_spread * log_gain_spread);
        return slope;
    }

    //! Passive matrices are a convex set, so cut off each violation with a plane and solve again.
    RealVector passive_step(const Antenna& from, RealMatrix curvature, RealVector slope) const {
        const double stiffness = 1e4 * curvature.diagonal().maxCoeff();
        RealVector step = solve_positive(curvature, slope);
        for (Index cut = 0; cut < 4 + 2 * d_model.ports(); ++cut) {
            const Matrix s = d_model.moved(from, step).s;
            const Spectrum gains = spectrum(inner(s, s));
            if (!(gains.values[0] > 1))
                break;
            const Vector right = gains.vectors.col(0), left = product(s, right).normalized();
            Vector normal = Vector::Zero(d_model.parameters());
            for (Index i = 0, p = 0; i < s.rows(); ++i)
                for (Index j = i; j < s.rows(); ++j, ++p)
                    normal[p] = left[i] * std::conj(right[j]) +
                                (i == j ? 0.0 : left[j] * std::conj(right[i]));
            const RealVector plane = split_parts(normal);
            const double room = passive_limit - left.dot(product(from.s, right).col(0)).real();
            curvature += stiffness * plane.lazyProduct(plane.transpose());
            slope += stiffness * room * plane;
            step = solve_positive(curvature, slope);
        }
        return step;
    }

    const AntennaModel& d_model;
    const Matrix& d_covariance;
    double d_snapshots;
    Index d_rank;
    RealVector d_levels;
};

//! Drop the fits with a turned phase, unless no other is found.
void keep_given_phases(std::vector<AntennaFit>& fits, const Fitter& fitter) {
    for (AntennaFit& fit : fits)
        if (is_turned(fit))
            fit = fitter.descend(unturned(fit.antenna));
    if (!std::all_of(fits.begin(), fits.end(), is_turned))
        fits.erase(std::remove_if(fits.begin(), fits.end(), is_turned), fits.end());
}

bool couples_ports(const Load& load) {
    return !load.gamma.isDiagonal(1e-9) || !load.transfer.isDiagonal(1e-9);
}

bool blocks_a_port(const Load& load) {
    return spectrum(inner(load.transfer, load.transfer)).values.minCoeff() < blocking_transfer;
}

//! Whether two antennas differ clearly, whatever their mutual terms' signs.
bool distinct(const Matrix& a, const Matrix& b, double variance) {
    Eigen::ArrayXXd gap = (a - b).cwiseAbs2().cwiseMin((a + b).cwiseAbs2());
    gap.matrix().diagonal() = (a - b).diagonal().cwiseAbs2();
    return gap.maxCoeff() > distinct_sigmas * distinct_sigmas * variance + 1e-6;
}

} // namespace

RealMatrix scattering_covariance(const AntennaModel& model, const RealMatrix& all) {
    const Index e = model.entries(), p = model.parameters();
    RealMatrix part(2 * e, 2 * e);
    part << all.block(0, 0, e, e), all.block(0, p, e, e), all.block(p, 0, e, e),
        all.block(p, p, e, e);
    return part;
}

AntennaFit fit_antenna(const AntennaModel& model, const Matrix& covariance, const Spectrum& free,
                       double snapshots, Index rank, bool phases_given) {
    const Fitter fitter(model, covariance, snapshots, rank);
    const auto& loads = model.loads();
    const bool hidden_gains = model.parameters() > model.entries();
    const bool signs_show = hidden_gains && std::any_of(loads.begin(), loads.end(), couples_ports);
    double ceiling = 0;
    for (const double value : free.values.head(rank))
        ceiling += snapshots * likelihood_gain(value);

    // The closed form needs every port under every load, and gains that commute with the loads.
    // Where it has those and still ends far from the data, the minimum may be a local one.
    std::vector<AntennaFit> fits{fitter.descend(fitter.closed_form(free))};
    const bool doubtful = signs_show || std::any_of(loads.begin(), loads.end(), blocks_a_port);
    const double plausible = chi_square_limit(double(rank * covariance.rows()), 4) + 1e-4 * ceiling;
    const auto settled = [&] { return fits.back().misfit + ceiling < plausible; };
    std::mt19937 random(1);
    while (doubtful ? fits.size() < many_starts : fits.size() < few_starts && !settled())
        fits.push_back(fitter.descend(fitter.random_start(random)));
    if (phases_given && signs_show)
        keep_given_phases(fits, fitter);
    const auto better = [](const AntennaFit& a, const AntennaFit& b) {
        return a.misfit < b.misfit;
    };
    AntennaFit best = *std::min_element(fits.begin(), fits.end(), better);

    const bool has_given_phases = phases_given && !(signs_show && is_turned(best));
    bool signs_known = !hidden_gains || signs_show || has_given_phases;
    for (Index port = 0; signs_show && !has_given_phases && port < model.ports(); ++port) {
        Antenna start = flipped(best.antenna, port);
        start.log_gains.array() -= Complex(start.log_gains[0]);
        AntennaFit other = fitter.descend(start);
        const bool returned = (other.antenna.s - best.antenna.s).norm() < 1e-3;
        signs_known &= returned || std::abs(other.misfit - best.misfit) > decisive;
        if (better(other, best))
            best = std::move(other);
    }
    if (hidden_gains && !signs_show) {
        best.antenna = unturned(best.antenna);
        best.at = model.linearise(best.antenna, covariance, rank);
    }

    const Index reals = 2 * model.parameters();
    best.covariance =
        solve_positive(fitter.information(best.at), RealMatrix::Identity(reals, reals));
    const double variance = scattering_covariance(model, best.covariance).diagonal().maxCoeff();
    best.ambiguous = std::any_of(fits.begin(), fits.end(), [&](const AntennaFit& other) {
        return other.misfit < best.misfit + decisive / 2 &&
               distinct(other.antenna.s, best.antenna.s, 2 * variance);
    });
    best.signs_known = signs_known;
    best.misfit = std::max(0.0, snapshots * best.at.cost + ceiling);
    return best;
}

} // namespace gr::antmatch
