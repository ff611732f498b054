// The state stage.
#include "common.hpp"

TEST_CASE("a free body falls and turns as it should") {
  const auto body = body_of(quadrotor<double>());
  detail::Motion<double> motion{detail::Place<double>::origin(), {{}, 1}, {1, 0, 0}, {{1, 0, 0}, {0, 0, 2}}};
  carry(motion, body, {{1, 1, 1}, {1, 1, 1}}, {}, 0.02);
  CHECK(near(motion.place.position, V3(0.02, 0, -9.81 * 0.02 * 0.02 / 2), 1e-12));
  CHECK(near(motion.velocity_world, V3(1, 0, -9.81 * 0.02), 1e-12));
  CHECK(near(to_eigen(motion.place.rotation), about_z(0.04), 1e-8));
}

TEST_CASE("the history gives the output of a first-order lag, as it was") {
  detail::Actuators<double, 1, 8> actuators{};
  actuators.settle({{0}}, 0.01);
  actuators.command[0] = 1;
  for (int step = 0; step < 5; ++step) {
    actuators.advance(0.01, 0.05, false, 8);
  }
  CHECK(actuators.output[0] == doctest::Approx(1 - std::exp(-1)).epsilon(1e-6));
  CHECK(actuators.mean(0.03, 0.02, 8)[0] ==
        doctest::Approx(1 - 5 * (std::exp(-0.4) - std::exp(-0.6))).epsilon(1e-6));
}

TEST_CASE("a gate passes noise, doubts a jump, and accepts one that lasts") {
  using Gate = detail::Gate<double>;
  Gate gate{};
  const auto sample = [&gate](double miss) {
    gate.age += 0.005;
    const Gate::Verdict verdict = gate.judge(miss * miss, 0.05, 0.3);
    if (verdict != Gate::Verdict::kRejected) {
      gate.believe(1);
    }
    return verdict;
  };
  CHECK(sample(0.04) == Gate::Verdict::kAgrees);
  for (int i = 0; i < 3; ++i) {
    CHECK(sample(1) == Gate::Verdict::kRejected);
  }
  CHECK(sample(1) == Gate::Verdict::kRestarts);
  gate.age = 0.2;
  CHECK(!gate.is_stale(0.3));
  gate.age = 0.4;
  CHECK(gate.is_stale(0.3));
}

TEST_CASE("the tracker follows a throw through held samples") {
  const auto config = config_of(quadrotor<double>(), hamadapt::Law::kObserver);
  const auto body = body_of(config.vehicle);
  detail::Tracker<double> tracker{};
  tracker.configure(config, body.at({}), detail::free_mask(config.vehicle));
  detail::Tracker<double>::Memory memory{};
  memory.last.motion = {detail::Place<double>::origin(), {{}, 1}, {}, {}};
  detail::Reading<double> reading{};
  detail::Observation<double> seen{};
  hamadapt::State<double> state;
  for (int step = 0; step < 100; ++step) {
    const double t = step * config.period;
    const V3 position(t, 0, 3 * t - 9.81 * t * t / 2);
    if (step % 20 == 0) {
      state.position = position;
      state.velocity_world = V3(1, 0, 3 - 9.81 * t);
    }
    read_state(state, reading);
    CHECK(tracker.observe(memory, body, reading, {{}, config.period, false, true}, seen) == hamadapt::kOk);
    CHECK(near(seen.sample.motion.place.position, position, 1e-12));
    CHECK((step == 0 || near(seen.impulse.linear, V3(0, 0, 0), 1e-12)));
  }
}
