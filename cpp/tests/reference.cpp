// The setpoint hold and the reference filter.
#include "common.hpp"

TEST_CASE("a held reference is carried forward, and a spoilt one is replaced") {
  const auto config = config_of(quadrotor<double>(), hamadapt::Law::kNone);
  detail::SetpointHold<double> hold{};
  hold.configure(config, false);
  detail::SetpointHold<double>::Memory memory{};
  detail::Target<double> target{};
  detail::Continuity continuity{};
  hamadapt::Sinusoid<double> path;
  path.amplitude = path.frequency = V3(1, 1, 1);
  hamadapt::Reference<double> sent;
  for (int step = 0; step < 100; ++step) {
    const double time = 1 + step * config.period;
    sent = step % 20 == 0 ? path(time) : sent;
    sent.quaternion_xyzw.x() = std::nan("");  // which a multirotor ignores
    hamadapt::Reference<double> given = sent;
    given.velocity.x() *= step == 50 ? std::nan("") : 1;
    CHECK(hold.receive(memory, given, config.period, target, continuity) ==
          (step == 50 ? hamadapt::kInvalidReference : hamadapt::kOk));
    CHECK(near(target.path.position, path(time).position, 1e-7));
    CHECK(near(target.path.acceleration, path(time).acceleration, 2e-4));
  }
}

TEST_CASE("a shaped jump has the derivatives of its own position") {
  const auto config = config_of(quadrotor<double>(), hamadapt::Law::kNone);
  const double dt = config.period;
  detail::ReferenceFilter<double> filter{};
  filter.configure(config, {8, 8, 8});
  detail::ReferenceFilter<double>::Memory memory{};
  detail::Path<double> last{};
  for (int step = 0; step < 2000; ++step) {
    detail::Target<double> target{};
    target.tracked = {1, 1, 1};
    target.path.position = {step > 0 ? 3.0 : 0.0, 0, 0};
    if (step == 0) {
      filter.restart(memory, target, {}, {});
    } else {
      filter.follow(memory, target, false, {}, dt);
    }
    filter.shape(memory, target);
    const detail::Path<double>& now = target.path;
    CHECK(near(now.position - last.position, to_eigen((now.velocity + last.velocity) * (dt / 2)), 2e-5));
    CHECK(near(now.velocity - last.velocity, to_eigen((now.acceleration + last.acceleration) * (dt / 2)),
               2e-5));
    CHECK(std::abs(now.jerk.x()) <= config.gains.max_jerk);
    last = now;
  }
  CHECK(near(last.position, V3(3, 0, 0), 1e-6));
}

TEST_CASE("a zero velocity is zero, unless it is to be derived") {
  for (const bool derives : {false, true}) {
    auto config = config_of(quadrotor<double>(), hamadapt::Law::kNone);
    config.gains.derive_velocity = derives;
    detail::SetpointHold<double> hold{};
    hold.configure(config, false);
    detail::SetpointHold<double>::Memory memory{};
    detail::Target<double> target{};
    detail::Continuity continuity{};
    hamadapt::Reference<double> sent;
    for (int step = 0; step < 200; ++step) {
      sent.position.x() = step % 10 == 0 ? step * config.period : sent.position.x();
      hold.receive(memory, sent, config.period, target, continuity);
    }
    CHECK(near(target.path.velocity, V3(derives ? 1 : 0, 0, 0), derives ? 1e-3 : 0));
  }
}
