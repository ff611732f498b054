// Axes without a sensor. The body is taken to move along them as the reference does. They then have no error
// to feed back, and the model alone drives them.
#pragma once

#include "hamadapt/control/attitude.hpp"
#include "hamadapt/state/checks.hpp"
#include "hamadapt/state/motion.hpp"

namespace hamadapt::detail {

template <typename S>
class OpenLoop {
 public:
  struct Memory {
    V3<S> position;  // as supposed, in the world
    V3<S> velocity;
    V3<S> wanted;  // the target's velocity at the last step
    V6<S> wrench;  // the model's disturbance on these axes, which the estimate leaves out
  };

  template <int A>
  void configure(const Vehicle<S, A>& vehicle) {
    measured_ = V6<S>{{1, 1, 1}, {1, 1, 1}} - mask_of<S>(vehicle.unmeasured_axes);
    unmeasured_ = mask_of<S>(vehicle.unmeasured_axes) * free_mask(vehicle);
    moves_ = mask_of<S>(vehicle.unmeasured_axes).linear * V3<S>{1, 1, unmeasured_.linear.z()};
    S scale[6];
    wrench_scale(vehicle, scale);
    most_acceleration_ = kAuthorityShare * scale[0] / vehicle.mass_matrix[0][0];
  }

  [[nodiscard]] bool is_on() const { return squared(measured_) < 6; }
  [[nodiscard]] const V6<S>& measured() const { return measured_; }

  /// Fills in those axes of `state`, and frees them in `reference`.
  void complete(Memory& memory, S dt, State<S>& state, Reference<S>& reference) const {
    V3<S> change = (memory.wanted - memory.velocity) * moves_;
    limit_norm(change, most_acceleration_ * dt);
    memory.position = memory.position + (memory.velocity + change * S(0.5)) * dt;
    memory.velocity = memory.velocity + change;
    state.position = to_eigen(select(measured_.linear, v3(state.position), memory.position));
    state.velocity_world = to_eigen(select(measured_.linear, v3(state.velocity_world), memory.velocity));
    reference.velocity_only = to_eigen(select(measured_.linear, v3(reference.velocity_only), {1, 1, 1}));
    if (sum(measured_.angular) < 3) {
      complete_attitude(state, reference);
    }
  }

  /// Before the law: along those axes, the body is where the target is.
  void follow(Memory& memory, const Target<S>& target, const V6<S>& disturbance, Motion<S>& motion) const {
    memory.wanted = target.path.velocity;
    memory.wrench = disturbance * unmeasured_;
    motion.velocity_world = select(moves_, target.path.velocity, motion.velocity_world);
    motion.twist.linear =
        select(unmeasured_.linear, into(motion.place.rotation, motion.velocity_world), motion.twist.linear);
  }

 private:
  static constexpr S kAuthorityShare = S(0.5);  // A faster change of velocity would be taken for a fault.

  /// Of Rz(yaw) Ry(pitch) Rx(roll): the turn about one axis, from that angle's cosine and sine times any
  /// length.
  static Quaternion<S> about(V3<S> axis, S cosine, S sine) {
    const S length = std::sqrt(square(cosine) + square(sine));
    if (!(length > S(1e-6))) {
      return {{}, 1};
    }
    return normalized(cosine >= 0 ? Quaternion<S>{axis * sine, length + cosine}
                                  : Quaternion<S>{axis * (length - cosine), sine});
  }

  void complete_attitude(State<S>& state, const Reference<S>& reference) const {
    const auto finite = [](V3<S> v) { return select(plausible_entries(v, Plausible<S>::kSpeed), v, {}); };
    Target<S> target{};
    target.attitude = quaternion(reference.quaternion_xyzw);
    target.attitude = is_rotation(target.attitude) ? target.attitude : Quaternion<S>{{}, 1};
    target.rate = finite(v3(reference.rate_body));
    target.yaw_rate = finite({reference.yaw_rate, 0, 0}).x();
    const DesiredAttitude<S> desired = attitude_of_target(
        target, cos_sin(std::abs(reference.yaw) < Plausible<S>::kAngle ? reference.yaw : S(0)));
    state.rate_body =
        to_eigen(select(measured_.angular, v3(state.rate_body), desired.rate * unmeasured_.angular));
    const Quaternion<S> sensed = quaternion(state.quaternion_xyzw);
    if (sum(measured_.angular) > 0 && !is_rotation(sensed)) {
      return;
    }
    const M3<S> seen = rotation_of(sensed);
    const M3<S>& roll = measured_.angular.x() > 0 ? seen : desired.rotation;
    const M3<S>& pitch = measured_.angular.y() > 0 ? seen : desired.rotation;
    const M3<S>& yaw = measured_.angular.z() > 0 ? seen : desired.rotation;
    const Quaternion<S> q = about({0, 0, 1}, yaw.x.x(), yaw.x.y()) *
                            about({0, 1, 0}, std::sqrt(squared(with_z(pitch.x, S(0)))), -pitch.x.z()) *
                            about({1, 0, 0}, roll.z.z(), roll.y.z());
    state.quaternion_xyzw = Vector4<S>(q.xyz.x(), q.xyz.y(), q.xyz.z(), q.w);
  }

  V6<S> measured_;
  V6<S> unmeasured_;  // and free
  V3<S> moves_;       // the world's axes along which the reference is followed open loop
  S most_acceleration_;
};

}  // namespace hamadapt::detail
