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
  using Memory = ExtraSignals::Memory;

  void configure(const Network<float, L>* network, int actuators) {
    extra_.configure(network);
    network_ = network;
    count_ = network != nullptr ? network->features : 0;
    live_ = network != nullptr ? live_parts(*network) : Live{};
    per_actuator_ = 1 / static_cast<S>(actuators);
  }

  [[nodiscard]] HAMADAPT_INLINE int count() const { return L == 0 ? 0 : smaller(count_, L); }

  /// Fills `columns` with W and its rate. `units` is working memory.
  Status evaluate(Memory& memory, const S* signals, S dt, const Motion<S>& motion,
                  const PerActuator<S, A>& output, const Outlook<S>& outlook, NetworkUnits<float>& units,
                  NetworkPass<float, L>& columns) const {
    if (count() == 0) {
      return kOk;
    }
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
    const Status status = extra_.read(memory, signals, dt, units.value + kSignals, units.rate + kSignals);
    return status | (detail::evaluate(*network_, live_, units, columns) ? kOutOfRange : kOk);
  }

 private:
  const Network<float, L>* network_;
  ExtraSignals extra_;
  S per_actuator_;
  int count_;
  Live live_;
};

}  // namespace hamadapt::detail
