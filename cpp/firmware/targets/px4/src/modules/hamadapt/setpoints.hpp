// From trajectory_setpoint to the core's reference. Without setpoints, the vehicle stops and holds its place.
#pragma once

#include "inputs.hpp"

namespace hamadapt_px4 {

class Setpoints {
 public:
  /// Forgets the last setpoint, and sets out from the vehicle's own motion to brake.
  void stop(const Estimate& estimate) {
    for (int i = 0; i < 3; ++i) {
      setpoint_.position[i] = estimate.position[i];
      setpoint_.velocity[i] = or_zero(estimate.velocity[i]);
      setpoint_.acceleration[i] = clamp(or_zero(setpoint_.acceleration[i]), -kBraking, kBraking);
    }
    setpoint_.yaw = kUnset;
    setpoint_.yaw_rate = 0;
    yaw_ = estimate.heading;
    following_ = false;
  }

  /// While another mode flies: the reference is the vehicle's own motion, so that the core is ready.
  void shadow(const Input& input, float dt) {
    const float share = dt / (dt + kAccelerationLag);
    for (int i = 0; i < 3; ++i) {
      setpoint_.position[i] = kUnset;
      setpoint_.velocity[i] = input.estimate.velocity[i];
      const float last = or_zero(setpoint_.acceleration[i]);
      setpoint_.acceleration[i] = last + share * (or_zero(input.estimate.acceleration[i]) - last);
      setpoint_.jerk[i] = 0;
    }
    setpoint_.yaw = input.estimate.heading;
    setpoint_.yaw_rate = 0;
    following_ = false;
  }

  /// Call it before each step of this mode. A setpoint from before `entry` was meant for another mode.
  void update(const Input& input, uint64_t entry, float timeout, float dt) {
    if (input.setpoint_time != taken_ && input.setpoint_time > entry + kHandOver) {
      taken_ = input.setpoint_time;
      if (is_complete(input.setpoint)) {
        setpoint_ = input.setpoint;
        since_ = input.now;
        following_ = true;
      }
    }
    if (following_ && seconds(since_, input.now) > timeout) {
      stop(input.estimate);
    }
    if (!following_) {
      brake(fminf(dt, kBrakingLag));
    }
  }

  /// On the ground, the heading to hold is the one that it stands at.
  void rest(const Estimate& estimate) { yaw_ = estimate.heading; }

  /// Moves the setpoint with each reset of the estimate, so that the vehicle stays where it is. As in PX4's
  /// own controller, later setpoints are taken to be in the new frame. The step is measured, because PX4
  /// reports only the last of several, and its delta_z has the wrong sign after a change of origin.
  void follow(const Estimate& estimate) {
    const float time = seconds(last_.position_time, estimate.position_time);
    for (int i = 0; i < 3; ++i) {
      if (estimate.resets[i / 2] != last_.resets[i / 2]) {
        const float step = or_zero(estimate.position[i] - last_.position[i] - last_.velocity[i] * time);
        setpoint_.position[i] += step;
        origin_[i] += step;
      }
    }
    if (estimate.resets[2] != last_.resets[2]) {
      const float step = or_zero(wrap(estimate.heading - last_.heading));
      setpoint_.yaw += step;
      yaw_ += step;
    }
    last_ = estimate;
  }

  /// For a core that starts afresh.
  void clear_origin() { origin_[0] = origin_[1] = origin_[2] = 0; }

  /// In PX4's frames, but from an origin that moves with each reset, so that the core sees no jump in the
  /// position. A setpoint that is held gives the same numbers, by which the core carries it forward.
  void fill(const Estimate& estimate, float dt, hamadapt_state& state, hamadapt_reference& reference) {
    const float* q = estimate.quaternion_wxyz;
    state = {{}, {q[1], q[2], q[3], q[0]}, {}, {}};
    reference = {};
    for (int i = 0; i < 3; ++i) {
      state.position[i] = estimate.position[i] - origin_[i];
      state.velocity_world[i] = estimate.velocity[i];
      state.rate_body[i] = estimate.rate[i];
      const bool placed = is_set(setpoint_.position[i]);
      const bool paced = placed || is_set(setpoint_.velocity[i]);
      reference.velocity_only[i] = placed ? 0 : 1;
      reference.position[i] = or_zero(setpoint_.position[i] - origin_[i]);
      reference.velocity[i] = paced ? or_zero(setpoint_.velocity[i]) : estimate.velocity[i];
      reference.acceleration[i] = or_zero(setpoint_.acceleration[i]);
      reference.jerk[i] = or_zero(setpoint_.jerk[i]);
    }
    reference.yaw_rate = or_zero(setpoint_.yaw_rate);
    if (is_set(setpoint_.yaw)) {
      yaw_ = setpoint_.yaw;
    } else {
      yaw_ = wrap(yaw_ + reference.yaw_rate * dt);
      const float lead = wrap(yaw_ - estimate.heading);
      yaw_ -= lead - clamp(lead, -kMostYawLead, kMostYawLead);
    }
    reference.yaw = yaw_;
  }

  /// 1 if the setpoints ask the vehicle to climb, -1 to descend, and otherwise 0.
  [[nodiscard]] int vertical(const Estimate& estimate) const {
    if (!following_) {
      return 0;
    }
    const float below = setpoint_.position[2] - estimate.position[2];
    const float down = fabsf(below) > kHeightNoise                      ? below
                       : is_set(below) || is_set(setpoint_.velocity[2]) ? setpoint_.velocity[2]
                                                                        : setpoint_.acceleration[2];
    return down < 0 ? 1 : down > 0 ? -1 : 0;
  }

  [[nodiscard]] bool following() const { return following_; }
  [[nodiscard]] const Setpoint& setpoint() const { return setpoint_; }

 private:
  static constexpr uint64_t kHandOver = 20000;      // us: one period of the mode that PX4 has just left
  static constexpr float kBraking = 3;              // m/s^2: PX4's default MPC_ACC_HOR
  static constexpr float kBrakingLag = 0.15F;       // s, in which that builds up: several of a rotor's lags
  static constexpr float kAtRest = 1e-3F;           // m/s, from which under a millimetre is left to go
  static constexpr float kMostYawLead = 0.5F;       // rad, of an integrated yaw rate over the heading
  static constexpr float kHeightNoise = 0.1F;       // m, of a height at rest
  static constexpr float kAccelerationLag = 0.05F;  // s: removes vibration, and keeps a manoeuvre

  /// Moves the setpoint along a smooth stop. Its last part is critically damped, so it does not turn back.
  void brake(float dt) {
    float* v = setpoint_.velocity;
    float* a = setpoint_.acceleration;
    const float speed = sqrtf(v[0] * v[0] + v[1] * v[1] + v[2] * v[2]);
    const float time = fmaxf(speed / kBraking, 4 * kBrakingLag);
    for (int i = 0; i < 3; ++i) {
      if (fabsf(v[i]) + fabsf(a[i]) * time < kAtRest) {
        v[i] = a[i] = 0;
      }
      setpoint_.jerk[i] = (-v[i] / time - a[i]) / kBrakingLag;
      a[i] += setpoint_.jerk[i] * dt;
      v[i] += a[i] * dt;
      setpoint_.position[i] += v[i] * dt;
    }
  }

  /// By PX4's rule, each axis needs a position, a velocity or an acceleration, and x and y come in pairs.
  static bool is_complete(const Setpoint& given) {
    bool complete = is_set(given.position[0]) == is_set(given.position[1]) &&
                    is_set(given.velocity[0]) == is_set(given.velocity[1]) &&
                    is_set(given.acceleration[0]) == is_set(given.acceleration[1]);
    for (int i = 0; i < 3; ++i) {
      complete = complete &&
                 (is_set(given.position[i]) || is_set(given.velocity[i]) || is_set(given.acceleration[i]));
    }
    return complete;
  }

  Setpoint setpoint_{};
  Estimate last_{};
  uint64_t since_ = 0;  // when it arrived
  uint64_t taken_ = 0;  // its own stamp
  float origin_[3] = {};
  float yaw_ = 0;
  bool following_ = false;
};

}  // namespace hamadapt_px4
