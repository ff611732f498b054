// Rotations and errors against known values.
#include "common.hpp"

TEST_CASE("known values") {
  CHECK(near(hamadapt::rotation_from_xyzw(V4(0, 0, 0, 1)), about_z(0), 0));
  CHECK(near(about_z(kPi / 2), to_eigen(detail::M3<double>{{0, 1, 0}, {-1, 0, 0}, {0, 0, 1}}), 1e-15));
  // R = Rz(90), R* = Rz(30).
  const M3 relative = to_eigen(into(detail::m3(about_z(kPi / 6)), detail::m3(about_z(kPi / 2))));
  CHECK(near(hamadapt::attitude_error(relative), V3(0, 0, std::sqrt(0.75)), 1e-15));
  CHECK(near(hamadapt::rate_error(about_z(kPi / 2), V3(0, 0, 0), V3(1, 0, 0)), V3(0, 1, 0), 1e-15));
  // J = diag(1, 2, 3) and omega = (1, 1, 0): omega x J omega = (0, 0, 1), which P^x zeta subtracts.
  CHECK(near(to_eigen(detail::coriolis<double>({{}, {1, 2, 0}}, {{}, {1, 1, 0}}).angular), V3(0, 0, -1), 0));
  double worst = 0;
  for (int i = -500; i < 500; ++i) {
    const detail::Angle<double> angle = detail::cos_sin(0.037 * i);
    worst = std::max(
        {worst, std::abs(angle.cos - std::cos(0.037 * i)), std::abs(angle.sin - std::sin(0.037 * i))});
  }
  CHECK(worst < 1e-14);
}

TEST_CASE("a rotation gives back its yaw and its quaternion") {
  std::mt19937_64 random = repeatable();
  std::uniform_real_distribution<double> angle(-kPi, kPi);
  for (int i = 0; i < 200; ++i) {
    const double yaw = angle(random);
    const Eigen::Quaterniond q = Eigen::AngleAxisd(yaw, Eigen::Vector3d::UnitZ()) *
                                 Eigen::AngleAxisd(0.45 * angle(random), Eigen::Vector3d::UnitY()) *
                                 Eigen::AngleAxisd(0.45 * angle(random), Eigen::Vector3d::UnitX());
    const detail::Quaternion<double> ours{{q.x(), q.y(), q.z()}, q.w()};
    CHECK(std::abs(detail::wrapped(yaw_of(rotation_of(ours)) - yaw)) < 2e-8);
    CHECK(std::abs(dot(upright_quaternion(rotation_of(ours)), ours)) == doctest::Approx(1).epsilon(1e-12));
  }
}
