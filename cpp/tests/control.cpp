// The loops of position, attitude and rate.
#include "common.hpp"

TEST_CASE("the position loop is a spring and a damper, until it must brake") {
  auto gains = config_of(quadrotor<double>(), hamadapt::Law::kNone).gains;
  std::fill_n(gains.position, 3, 4.0);
  std::fill_n(gains.velocity, 3, 2.0);
  gains.max_speed = 1;
  detail::PositionLoop<double> loop{};
  loop.configure(gains);
  const auto close = loop.pull({0.1, 0, -0.2}, {0, 0.5, 0});
  CHECK(near(close.force, V3(0.4, 1, -0.8), 1e-15));
  CHECK(!close.limited);
  const auto far = loop.pull({30, 40, 0}, {-0.6, -0.8, 0});  // already closing at max_speed
  CHECK(near(far.force, V3(0, 0, 0), 1e-15));
  CHECK(far.limited);
}

TEST_CASE("height comes before the sideways force") {
  detail::ForceLimits<double> limits{};
  limits.configure(kPi / 4, 10, 20);
  detail::DesiredForce<double> desired{{30, 40, 10}, {1, 0, 0}, {}, 0};
  CHECK(limits.limit(desired));
  CHECK(near(desired.force, V3(6, 8, 10), 1e-12));
  CHECK(near(desired.rate, V3(0, 0, 0), 0));
}

TEST_CASE("rotors that seem stronger may lift more") {
  detail::ForceLimits<double> limits{};
  limits.configure(kPi / 4, 10, 20);
  detail::DesiredForce<double> desired{{0, 0, 25}, {}, {}, 0};
  CHECK(!limits.limit(desired, 0, 1.5));
  CHECK(limits.limit(desired));
  CHECK(desired.lift < 20);
}

TEST_CASE("the desired attitude's rates match finite differences") {
  const auto target = [](double t) {
    return detail::attitude_for_force<double>({{std::sin(2 * t), 0.8 * std::cos(t), 2 + 0.5 * t * t},
                                               {2 * std::cos(2 * t), -0.8 * std::sin(t), t},
                                               {-4 * std::sin(2 * t), -0.8 * std::cos(t), 1},
                                               0},
                                              detail::cos_sin(1 + 0.7 * t), 0.7);
  };
  const double h = 1e-5;
  for (const double t : {0.3, 1.1, 2.0}) {
    const detail::V3<double> turned =
        detail::sine_error(into(target(t - h).rotation, target(t + h).rotation));
    CHECK(near(to_eigen(target(t).rate), to_eigen(turned * (0.5 / h)), 1e-8));
    CHECK(near(to_eigen(target(t).acceleration),
               to_eigen((target(t + h).rate - target(t - h).rate) * (0.5 / h)), 1e-8));
    CHECK(std::abs(std::atan2(target(t).rotation.x.y(), target(t).rotation.x.x()) - (1 + 0.7 * t)) < 1e-12);
  }
}

TEST_CASE("attitude and rate loops give k_R e_R + k_omega e_omega") {
  const auto gains = config_of(quadrotor<double>(), hamadapt::Law::kNone).gains;
  detail::AttitudeLoop<double> attitude{};
  detail::RateLoop<double> rate{};
  attitude.configure(gains);
  rate.configure(gains);
  const auto desired = attitude.rate(detail::m3(about_z(kPi / 2)), {detail::m3(about_z(0)), {1, 0, 0}, {}},
                                     detail::sine_error<double>);
  CHECK(near(desired.feedforward, V3(0, -1, 0), 1e-15));
  CHECK(near(rate.turning({}, desired).feedback, V3(0, gains.rate[1], gains.attitude[2]), 1e-15));
}
