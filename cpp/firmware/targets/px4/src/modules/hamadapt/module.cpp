// The PX4 module `hamadapt`: a flight mode that runs on each sample of the gyro, beside PX4's rate
// controller.
#include <perf/perf_counter.h>
#include <px4_platform_common/atomic.h>
#include <px4_platform_common/log.h>
#include <px4_platform_common/px4_config.h>
#include <systemlib/mavlink_log.h>
#include <uORB/topics/hamadapt_status.h>
#include <uORB/topics/parameter_update.h>
#include <uORB/topics/vehicle_thrust_setpoint.h>

#include <px4_platform_common/px4_work_queue/ScheduledWorkItem.hpp>
#include <uORB/SubscriptionCallback.hpp>

#include "flight_mode.hpp"
#include "topics.hpp"

#ifdef CONSTRAINED_FLASH
#error "On a board with constrained flash, PX4 has no external flight modes, so hamadapt cannot run."
#endif

namespace hamadapt_px4 {

static_assert(HAMADAPT_ACTUATORS <= actuator_motors_s::NUM_CONTROLS);
static_assert(static_cast<uint8_t>(Phase::kTouchdown) == hamadapt_status_s::PHASE_TOUCHDOWN);

/// It is never destroyed. The commander lets no mode unregister in flight, and takes over a second to miss
/// one that is gone. So a stopped module goes on answering that the mode is unavailable.
class Module : public px4::ScheduledWorkItem {
 public:
  Module() : ScheduledWorkItem(MODULE_NAME, px4::wq_configurations::rate_ctrl) {}

  /// Call it once, before start().
  void init() {
    self_test_error_ = mode_.init();
    configure();
    status_pub_.advertise();  // before the logger looks for it
  }

  bool start() {
    stopped_.store(false);
    ScheduleOnInterval(kLongestWait);
    return gyro_sub_.registerCallback();
  }

  void stop() { stopped_.store(true); }
  [[nodiscard]] bool stopped() const { return stopped_.load(); }

  void print_status() const {
    static constexpr const char* kPhases[] = {
        "off", "learning while another mode flies", "landed", "taking off", "flying", "touching down"};
    const Report& report = mode_.report();
    const float* d = report.disturbance;
    PX4_INFO("%s", kDescription);
    if (const int mode = registration_.mode(); mode >= 0) {
      PX4_INFO("mode: ext%d", mode - vehicle_status_s::NAVIGATION_STATE_EXTERNAL1 + 1);
    } else {
      PX4_INFO("mode: not registered; PX4 accepts a new mode only while it is disarmed");
    }
    PX4_INFO("self-test: %s", self_test_error_ == nullptr ? "passed" : self_test_error_);
    char text[kLongestText];
    PX4_INFO("state: %s", explain(text));
    PX4_INFO("phase: %s%s", kPhases[static_cast<int>(report.phase)],
             report.following ? ", on trajectory_setpoint" : "");
    PX4_INFO("status: 0x%x", static_cast<unsigned>(report.status));
    PX4_INFO("force (N): %.2f %.2f %.2f", double(d[0]), double(d[1]), double(d[2]));
    PX4_INFO("torque (N m): %.3f %.3f %.3f", double(d[3]), double(d[4]), double(d[5]));
    perf_print_counter(cycle_);
  }

 private:
  static constexpr uint32_t kLongestWait = 20000;  // us: it also runs when the gyro has stopped
  static constexpr int kLongestText = 80;

  void Run() override {
    perf_begin(cycle_);
    input_.now = hrt_absolute_time();
    if (parameter_update_s update; parameter_sub_.update(&update)) {
      configure();
    }
    if (vehicle_angular_velocity_s gyro; gyro_sub_.update(&gyro)) {
      input_.estimate.rate_time = gyro.timestamp_sample;
      memcpy(input_.estimate.rate, gyro.xyz, sizeof gyro.xyz);
    }
    topics_.read(registration_.mode(), input_);
    mode_.set_stopped(stopped());
    if (mode_.update(input_)) {
      publish_command();
    }
    const bool available = mode_.report().fault == Fault::kNone;
    registration_.update(topics_.armed(), available, !input_.selected || input_.granted == available);
    announce();
    publish_status();
    perf_end(cycle_);
  }

  void configure() {
    read_parameters(parameters_);
    topics_.read_parameters();
    mode_.configure(parameters_);
  }

  void publish_command() {
    const Command& command = mode_.report().command;
    if constexpr (kDrivesMotors) {
      actuator_motors_s motors{};
      for (int j = 0; j < actuator_motors_s::NUM_CONTROLS; ++j) {
        motors.control[j] = j < HAMADAPT_ACTUATORS ? command.motors[j] : kUnset;
      }
      vehicle_thrust_setpoint_s thrust{};  // for PX4's land detector, hover estimator and battery
      thrust.xyz[2] = -command.throttle;
      motors.timestamp_sample = thrust.timestamp_sample = input_.estimate.rate_time;
      motors.timestamp = thrust.timestamp = hrt_absolute_time();
      motors_pub_.publish(motors);
      thrust_pub_.publish(thrust);
    } else {
      vehicle_rates_setpoint_s rates{};
      rates.roll = command.rate[0];
      rates.pitch = command.rate[1];
      rates.yaw = command.rate[2];
      rates.thrust_body[2] = -command.throttle;
      rates.timestamp = hrt_absolute_time();
      rates_pub_.publish(rates);
    }
  }

  void publish_status() {
    const Report& report = mode_.report();
    hamadapt_status_s status{};
    status.timestamp_sample = input_.estimate.rate_time;
    status.phase = static_cast<uint8_t>(report.phase);
    status.fault = static_cast<uint8_t>(report.fault);
    status.following = report.following;
    status.status = report.status;
    memcpy(status.force, report.disturbance, sizeof status.force);
    memcpy(status.torque, report.disturbance + 3, sizeof status.torque);
    memcpy(status.position, report.position, sizeof status.position);
    status.timestamp = hrt_absolute_time();
    status_pub_.publish(status);
  }

  const char* explain(char (&text)[kLongestText]) const {
    const Report& report = mode_.report();
    if (report.fault != Fault::kRotorPlace) {
      return describe(report.fault);
    }
    snprintf(text, sizeof text, "%s, n = %d", describe(report.fault),
             static_cast<int>(report.misplaced_rotor));
    return text;
  }

  /// Tells the ground station. A state that is not ready yet is news only to a pilot who chose the mode.
  void announce() {
    const Report& report = mode_.report();
    const bool lasting = report.fault < Fault::kStaleState;
    const Fault fault = lasting || input_.intended ? report.fault : Fault::kNone;
    if (fault != Fault::kNone && (fault != announced_.fault || (input_.intended && !was_intended_))) {
      char text[kLongestText];
      mavlink_log_critical(&log_pub_, "hamadapt %s: %s",
                           announced_.phase > Phase::kLearning ? "hands back" : "unavailable", explain(text));
    }
    if (announced_.following && !report.following && report.phase == Phase::kFlying) {
      mavlink_log_critical(&log_pub_, "hamadapt: no valid setpoints, holding");
    }
    if (report.factors_refused && !announced_.factors_refused) {
      mavlink_log_critical(&log_pub_, "hamadapt: gains unchanged, HAM_K_* must be from 0.25 to 4");
    }
    announced_ = {fault, report.phase, report.following, report.factors_refused};
    was_intended_ = input_.intended;
  }

  FlightMode mode_;
  Registration registration_;
  Topics topics_;
  Input input_{};
  Parameters parameters_{};
  struct {
    Fault fault;
    Phase phase;
    bool following;
    bool factors_refused;
  } announced_{};
  bool was_intended_ = false;
  const char* self_test_error_ = nullptr;
  px4::atomic_bool stopped_{true};
  uORB::SubscriptionCallbackWorkItem gyro_sub_{this, ORB_ID(vehicle_angular_velocity)};
  uORB::Subscription parameter_sub_{ORB_ID(parameter_update)};
  uORB::Publication<actuator_motors_s> motors_pub_{ORB_ID(actuator_motors)};
  uORB::Publication<vehicle_thrust_setpoint_s> thrust_pub_{ORB_ID(vehicle_thrust_setpoint)};
  uORB::Publication<vehicle_rates_setpoint_s> rates_pub_{ORB_ID(vehicle_rates_setpoint)};
  uORB::Publication<hamadapt_status_s> status_pub_{ORB_ID(hamadapt_status)};
  orb_advert_t log_pub_ = nullptr;
  perf_counter_t cycle_ = perf_alloc(PC_ELAPSED, MODULE_NAME ": cycle");
};

}  // namespace hamadapt_px4

extern "C" __EXPORT int hamadapt_main(int argc, char* argv[]) {
  static hamadapt_px4::Module* module = nullptr;
  const char* command = argc == 2 ? argv[1] : "";
  if (strcmp(command, "start") == 0) {
    if (module == nullptr && (module = new hamadapt_px4::Module) != nullptr) {
      module->init();
    }
    if (module == nullptr || !module->start()) {
      PX4_ERR("out of memory");
      return 1;
    }
    return 0;
  }
  if (strcmp(command, "stop") != 0 && strcmp(command, "status") != 0) {
    PX4_INFO("usage: hamadapt start|stop|status");
    return 1;
  }
  if (module == nullptr || module->stopped()) {
    PX4_INFO("not running");
    return 1;
  }
  if (strcmp(command, "stop") == 0) {
    module->stop();
  } else {
    module->print_status();
  }
  return 0;
}
