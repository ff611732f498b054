// The reception and shaping of references, and the ground.
#include "common.hpp"

TEST_CASE("a held reference is carried forward, and a spoilt one is replaced") {
  const auto config = config_of(quadrotor<double>(), hamadapt::Law::kNone);
  detail::Reception<double> reception{};
  reception.configure(config, false);
  detail::Reception<double>::Memory memory{};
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
    CHECK(reception.receive(memory, given, config.period, target, continuity) ==
          (step == 50 ? hamadapt::kInvalidReference : hamadapt::kOk));
    CHECK(near(target.path.position, path(time).position, 1e-7));
    CHECK(near(target.path.acceleration, path(time).acceleration, 2e-4));
  }
}

TEST_CASE("a shaped jump has the derivatives of its own position") {
  const auto config = config_of(quadrotor<double>(), hamadapt::Law::kNone);
  const double dt = config.period;
  detail::PathShaper<double> shaper{};
  shaper.configure(config);
  detail::PathShaper<double>::Memory memory{};
  detail::Path<double> last{};
  for (int step = 0; step < 2000; ++step) {
    detail::Target<double> target{};
    target.tracked = {1, 1, 1};
    target.path.position = {step > 0 ? 3.0 : 0.0, 0, 0};
    if (step == 0) {
      shaper.restart(memory, target, {}, {});
    } else {
      shaper.follow(memory, target, false, {}, dt);
    }
    shaper.shape(memory, target);
    const detail::Path<double>& now = target.path;
    CHECK(near(now.position - last.position, to_eigen((now.velocity + last.velocity) * (dt / 2)), 2e-5));
    CHECK(near(now.velocity - last.velocity, to_eigen((now.acceleration + last.acceleration) * (dt / 2)),
               2e-5));
    CHECK(std::abs(now.jerk.x()) <= config.gains.max_jerk);
    last = now;
  }
  CHECK(near(last.position, V3(3, 0, 0), 1e-6));
}

TEST_CASE("a vehicle that drifts and does not tilt as asked is on its feet") {
  for (const bool tilts : {false, true}) {
    using Ground = detail::Ground<double, 1>;
    Ground ground{};
    ground.configure(1, 0.03);
    Ground::Memory memory{};
    detail::Footing<double> now{};
    now.hover = now.thrust = 1;
    for (int step = 0; step < 200; ++step) {
      now.velocity = {0.004 * step, 0, 0};
      now.attitude_error = {0, 0.001 * step, 0};
      now.up = {tilts ? -0.001 * step : 0, 0, 1};
      const double weights[1] = {};
      ground.update(memory, now, hamadapt::Airborne::kDetect, weights, 0.005);
    }
    CHECK(Ground::is_grounded(memory) == !tilts);
    CHECK((ground.stance(memory).most_thrust < 1) == !tilts);
  }
}

TEST_CASE("a lift that leaves the vehicle on its target is no cause for a probe") {
  for (const double pull : {0.01, 0.1}) {
    using Ground = detail::Ground<double, 1>;
    Ground ground{};
    ground.configure(1, 0.03);
    Ground::Memory memory{};
    detail::Footing<double> now{};
    bool probed = false;
    for (int step = 0; step < 200; ++step) {
      now.hover = now.thrust = step < 20 ? 1 : 0.75;
      now.pull = {0, 0, step < 20 ? 0 : pull};
      const double weights[1] = {};
      ground.update(memory, now, hamadapt::Airborne::kDetect, weights, 0.005);
      probed = probed || ground.stance(memory).most_thrust < now.thrust;
    }
    CHECK(probed == (pull > 0.05));
  }
}

TEST_CASE("the probe tells the ground from a load that grows lighter") {
  for (const bool on_ground : {true, false}) {
    using Ground = detail::Ground<double, 1>;
    Ground ground{};
    ground.configure(1, 0.03);
    Ground::Memory memory{};
    detail::Footing<double> now{};
    now.pull = {0, 0, 0.02};
    now.above = 0.02;
    bool probed = false;
    bool landed = false;
    double climb = 0;
    for (int step = 0; step < 1000; ++step) {
      now.hover = now.thrust = 1 - 0.0005 * step;
      const double withheld = std::max(now.thrust - ground.stance(memory).most_thrust, 0.0);
      probed = probed || withheld > 0;
      climb = on_ground ? 0 : withheld > 0 ? climb - 9.81 * withheld * 0.005 : climb * 0.97;
      now.velocity = {0, 0, climb};
      const double weights[1] = {0.0005 * step};
      landed =
          ground.update(memory, now, hamadapt::Airborne::kDetect, weights, 0.005) == Ground::Event::kLanded ||
          landed;
    }
    CHECK(probed);
    CHECK(landed == on_ground);
    CHECK((!on_ground || memory.weights[0] < 0.01));
  }
}
