// The mode's dealings with PX4's commander: it registers, answers arming checks, and says which of PX4's own
// controllers are to run. It never asks for a change of mode.
#pragma once

#include <drivers/drv_hrt.h>
#include <string.h>
#include <uORB/topics/arming_check_reply.h>
#include <uORB/topics/arming_check_request.h>
#include <uORB/topics/register_ext_component_reply.h>
#include <uORB/topics/register_ext_component_request.h>
#include <uORB/topics/vehicle_control_mode.h>

#include <uORB/Publication.hpp>
#include <uORB/Subscription.hpp>

#include "outputs.hpp"

namespace hamadapt_px4 {

class Registration {
 public:
  /// `in_step` is false while the mode is selected and PX4's controllers are not as `available` asks.
  void update(bool armed, bool available, bool in_step) {
    if (mode_ < 0) {
      enrol(armed);
      return;
    }
    const bool changed = available != available_;
    available_ = available;
    const bool asked = check_sub_.update(&check_);
    // The commander keeps only the last of all modes' configurations, so one may have to be repeated.
    if (changed || (asked && !in_step)) {
      configure();
    }
    // It also takes a second answer to its last request, which saves up to 0.3 s of a hand-back.
    if (changed || asked) {
      answer();
    }
  }

  /// The mode's nav_state, or -1 until it is registered.
  [[nodiscard]] int mode() const { return mode_; }

  /// Whether PX4 has turned off the controllers that the mode replaces.
  static bool is_granted(const vehicle_control_mode_s& flags) {
    return !flags.flag_control_attitude_enabled && flags.flag_control_rates_enabled != kDrivesMotors &&
           flags.flag_control_auto_enabled;
  }

 private:
  static constexpr uint64_t kRequestId = 0x68616d6164617074;  // "hamadapt"
  static constexpr hrt_abstime kRetryTime = 5000000;          // us after a refusal

  /// Releases before this field pass MAVLink's setpoints on only in Offboard mode.
  template <typename Request>
  static auto want_mavlink_setpoints(Request& request, int /*preferred*/)
      -> decltype(void(request.request_offboard_setpoints)) {
    request.request_offboard_setpoints = true;
  }
  template <typename Request>
  static void want_mavlink_setpoints(Request& /*request*/, long /*otherwise*/) {}

  void enrol(bool armed) {
    register_ext_component_reply_s reply;
    while (reply_sub_.update(&reply)) {
      if (reply.request_id == kRequestId) {
        mode_ = reply.success ? reply.mode_id : -1;
        check_id_ = reply.arming_check_id;
        pending_ = false;
        next_try_ = hrt_absolute_time() + kRetryTime;
      }
    }
    if (mode_ >= 0 || pending_ || armed || hrt_absolute_time() < next_try_) {
      return;
    }
    register_ext_component_request_s request{};
    request.request_id = kRequestId;
    strncpy(request.name, "hamadapt", sizeof request.name - 1);
    request.px4_ros2_api_version = register_ext_component_request_s::LATEST_PX4_ROS2_API_VERSION;
    request.register_arming_check = request.register_mode = true;
    want_mavlink_setpoints(request, 0);
    request.timestamp = hrt_absolute_time();
    pending_ = request_pub_.publish(request);
  }

  /// While the mode is unavailable, all of PX4's controllers run in it. They have the vehicle within one
  /// cycle of the commander, before its failsafe acts.
  void configure() {
    vehicle_control_mode_s flags{};
    flags.source_id = static_cast<uint8_t>(mode_);
    flags.flag_control_auto_enabled = true;  // so that the sticks override it, by COM_RC_OVERRIDE
    flags.flag_control_position_enabled = flags.flag_control_velocity_enabled = !available_;
    flags.flag_control_altitude_enabled = flags.flag_control_climb_rate_enabled = !available_;
    flags.flag_control_acceleration_enabled = flags.flag_control_attitude_enabled = !available_;
    flags.flag_control_rates_enabled = flags.flag_control_allocation_enabled = !available_ || !kDrivesMotors;
    flags.timestamp = hrt_absolute_time();
    flags_pub_.publish(flags);
  }

  void answer() {
    answer_.request_id = check_.request_id;
    answer_.registration_id = static_cast<uint8_t>(check_id_);
    answer_.can_arm_and_run = available_;
    answer_.mode_req_angular_velocity = answer_.mode_req_attitude = true;
    answer_.mode_req_local_alt = answer_.mode_req_local_position = true;
    answer_.timestamp = hrt_absolute_time();
    answer_pub_.publish(answer_);
  }

  uORB::Subscription reply_sub_{ORB_ID(register_ext_component_reply)};
  uORB::Subscription check_sub_{ORB_ID(arming_check_request)};
  uORB::Publication<register_ext_component_request_s> request_pub_{ORB_ID(register_ext_component_request)};
  uORB::Publication<arming_check_reply_s> answer_pub_{ORB_ID(arming_check_reply)};
  uORB::Publication<vehicle_control_mode_s> flags_pub_{ORB_ID(config_control_setpoints)};
  arming_check_request_s check_{};
  arming_check_reply_s answer_{};
  hrt_abstime next_try_ = 0;
  int mode_ = -1;
  int check_id_ = -1;
  bool pending_ = false;
  bool available_ = false;  // as a newly registered mode is
};

}  // namespace hamadapt_px4
