// The learned columns of W, at the present motion.
#pragma once

#include "hamadapt/estimate/extra_signals.hpp"
#include "hamadapt/estimate/network.hpp"
#include "hamadapt/state/motion.hpp"

namespace hamadapt::detail {

/// How the vehicle is about to move. It comes from the reference, which has no noise.
template <typename S>
struct Outlook {
  V3<S> acceleration_world;
  V3<S> angular_acceleration;
  S thrust_rate;
};

/// Column `k` of the network's output, or of its rate.
template <typename S, int L>
HAMADAPT_INLINE V6<S> column(const float* matrix, int k) {
  return {V3<S>::widened(matrix + Network<float, L>::output(0, k)),
          V3<S>::widened(matrix + Network<float, L>::output(3, k))};
}

template <typename S, int A, int L>
class LearnedColumns {
 public:
  struct Memory {
    NetworkPass<float, L> pass;  // the last
    ExtraSignals::Memory signals;
    S age;       // s since then
    int served;  // steps since then, this one included
    bool limited;
  };

  /// With short periods the network runs in one step of three, and leaves the two others to the Kalman
  /// filter.
  static constexpr int kRound = 3;

  void configure(const Network<float, L>* network, int actuators, S longest_round) {
    longest_round_ = longest_round;
    extra_.configure(network);
    network_ = network;
    count_ = network != nullptr ? network->features : 0;
    live_ = network != nullptr ? live_parts(*network) : Live{};
    per_actuator_ = 1 / static_cast<S>(actuators);
  }

  [[nodiscard]] HAMADAPT_INLINE int count() const { return L == 0 ? 0 : smaller(count_, L); }

  /// The columns to filter in the torque's rows: none for a model of forces alone.
  [[nodiscard]] HAMADAPT_INLINE int torques() const {
    return live_.outputs > Network<float, L>::output(3, 0) ? count() : 0;
  }

  [[nodiscard]] HAMADAPT_INLINE bool takes_turns(S dt) const {
    return count() > 0 && kRound * dt <= longest_round_;
  }

  /// Fills memory.pass with W and its rate, if it is the network's turn. It waits longer if
  /// this one is `busy` with a rejected sample. `units` is working memory.
  HAMADAPT_STAGE Status evaluate(Memory& memory, const S* signals, S dt, const Motion<S>& motion,
                                 const PerActuator<S, A>& output, const Outlook<S>& outlook, bool busy,
                                 NetworkUnits<float>& units) const {
    if (count() == 0) {
      return kOk;
    }
    const Status status =
        extra_.read(memory.signals, signals, dt, units.value + kSignals, units.rate + kSignals);
    const bool waits = memory.served < kRound || (busy && memory.age + dt < longest_round_);
    if (memory.served > 0 && waits && takes_turns(dt)) {
      ++memory.served;
      memory.age += dt;
    } else {
      memory.served = 1;
      memory.age = 0;
      read(motion, output, outlook, units);
      memory.limited = detail::evaluate(*network_, live_, units, memory.pass);
    }
    return status | (memory.limited ? kOutOfRange : kOk);
  }

 private:
  HAMADAPT_INLINE void read(const Motion<S>& motion, const PerActuator<S, A>& output,
                            const Outlook<S>& outlook, NetworkUnits<float>& units) const {
    const M3<S> rows = transposed(motion.place.rotation);
    const V3<S> rate = motion.twist.angular;
    const auto put = [&](int first, V3<S> value, V3<S> value_rate) HAMADAPT_ALWAYS {
      value.narrow(units.value + first);
      value_rate.narrow(units.rate + first);
    };
    put(0, motion.twist.linear, rows * outlook.acceleration_world - cross(rate, motion.twist.linear));
    put(3, rate, outlook.angular_acceleration);
    put(6, rows.x, cross(rows.x, rate));
    put(9, rows.y, cross(rows.y, rate));
    put(12, rows.z, cross(rows.z, rate));
    S total = 0;
    for (const S each : output.values) {
      total += each;
    }
    units.value[15] = static_cast<float>(total * per_actuator_);
    units.rate[15] = static_cast<float>(outlook.thrust_rate * per_actuator_);
    units.value[16] = static_cast<float>(motion.place.position.z());
    units.rate[16] = static_cast<float>(motion.velocity_world.z());
  }

  const Network<float, L>* network_;
  ExtraSignals extra_;
  S per_actuator_;
  S longest_round_;
  int count_;
  Live live_;
};

}  // namespace hamadapt::detail
