// What a controller is built from. Plain aggregates, so that firmware can keep them in flash.
// SI units; world z up; body x forward, z up. Six-vectors are force, then torque, in the body frame.
#pragma once

#include <cstdint>

namespace hamadapt {

enum class Law : std::uint8_t { kNone, kPaper, kObserver, kComposite };

/// What a step commands: each actuator, or the thrust with body rates or an attitude, for an autopilot.
enum class Output : std::uint8_t { kActuators, kRates, kAttitude };

/// Each has a folder in vehicles/.
enum class Kind : std::uint8_t { kRigidBody, kMultirotor, kAboveAutopilot };

/// What the caller knows of the ground.
enum class Airborne : std::uint8_t { kDetect, kYes, kNo };

/// What happened in a step: kOk, or any of the flags below.
using Status = std::uint32_t;
constexpr Status kOk = 0;
constexpr Status kSaturated = 1U << 0U;          ///< The actuators cannot give the wrench asked for.
constexpr Status kInvalidState = 1U << 1U;       ///< A signal is not finite, or absurdly large.
constexpr Status kInvalidQuaternion = 1U << 2U;  ///< Not finite, or far from unit length.
constexpr Status kInvalidReference = 1U << 3U;   ///< Either of the above in the reference.
constexpr Status kInvalidPeriod = 1U << 4U;      ///< The nominal period was used instead.
constexpr Status kOutlier = 1U << 5U;            ///< The state jumped; the estimate ignored it.
constexpr Status kOutOfRange = 1U << 6U;         ///< A network input was limited.
constexpr Status kGrounded = 1U << 7U;           ///< On the ground; adaptation waits.
constexpr Status kLimited = 1U << 8U;            ///< The tilt, thrust or speed limit is active.
constexpr Status kWeightsLimited = 1U << 9U;     ///< A weight is at its bound.
constexpr Status kNumerical = 1U << 10U;         ///< Arithmetic failed; the estimate was reset.
constexpr Status kInvalidConfig = 1U << 11U;     ///< See Controller::error(). The command is zero.
constexpr Status kStale = 1U << 12U;             ///< A signal has been repeated or invalid for too long.
constexpr Status kInvalidSignal = 1U << 13U;     ///< One of the Extras is missing or not finite.
constexpr Status kOscillating = 1U << 14U;       ///< Feedback and adaptation are reduced for now.
constexpr Status kSurfaced = 1U << 15U;          ///< A buoyant body cannot rise; its upward push is limited.

/// A body with constant M and g, and V = potential_position . p + sum(potential_rotation * R).
template <typename S, int MaxActuators>
struct Vehicle {
  int actuators;    ///< Entries beyond this count are ignored.
  bool multirotor;  ///< If set, it stands for the `kind`.
  bool free_axes[6];
  S mass_matrix[6][6];
  S input_matrix[6][MaxActuators];
  S potential_position[3];
  S potential_rotation[3][3];
  S command_min[MaxActuators];
  S command_max[MaxActuators];
  S lag;  ///< s, first order: of the speed for a multirotor, otherwise of the output
  Kind kind = Kind::kRigidBody;
  // For a rigid body. Zero turns each off, and docs/bodies.md explains them.
  bool passive_axes[6] = {};     ///< free, but not driven
  bool unmeasured_axes[6] = {};  ///< x, y and z are the world's
  S look_ahead = 0;              ///< m along body x, to the point that follows the reference
  S wave_period = 0;             ///< s
  /// s. The commands are then wheel speeds: a drive's own loop adds -M zeta / speed_lag to g u.
  S speed_lag = 0;
  S dead_band[MaxActuators] = {};  ///< share of the full command, on each side of zero
  S reverse_loss = 0;              ///< share of the output that a negative command lacks
  S expo = 0;                      ///< share of a square law in the curve from command to output
  S reverse_expo = 0;
};

/// Start from default_gains(). docs/tuning.md explains each.
template <typename S>
struct Gains {
  S position[3];          ///< k_p, N/m, world axes
  S velocity[3];          ///< k_v, N s/m, world axes
  S attitude[3];          ///< k_R, N m/rad, body axes
  S rate[3];              ///< k_omega, N m s/rad, body axes
  S response_time;        ///< s: the lag that the actuators are driven to have, if theirs is longer
  S smoothing_time;       ///< s over which the model smooths position and velocity; 0 for not at all
  S filter_bandwidth;     ///< rad/s, of the momentum residual's filter
  S force_adaptation;     ///< 1/s, bandwidth of the constant force's estimate
  S torque_adaptation;    ///< 1/s, of the constant torque's
  S actuator_adaptation;  ///< 1/s, of each actuator's efficiency
  S feature_adaptation;   ///< 1/s, of the learned weight that varied most in training
  S tracking_share;       ///< weight of the tracking error beside the momentum residual
  S rate_feedforward;     ///< share of the estimate's own rate of change that is fed forward
  S c_position;           ///< c_p of the paper's law
  S c_velocity;           ///< c_v
  S c_attitude;           ///< c_R
  S c_rate;               ///< c_omega
  S max_tilt;             ///< rad, multirotors only
  S max_speed;            ///< m/s, the fastest that a position error is closed
  // Zero turns each of the following off.
  S max_acceleration = 0;         ///< m/s^2, within which a bare or jumping reference is shaped
  S max_jerk = 0;                 ///< m/s^3, likewise
  S torque_bandwidth = 0;         ///< rad/s, of the torque residual's filter, in place of filter_bandwidth
  S attitude_smoothing_time = 0;  ///< s over which the body rate smooths the attitude
  S accelerometer_bandwidth = 0;  ///< rad/s: how fast a specific force is answered, at most
  S max_yaw_feedback = 0;         ///< N m, of a multirotor, whose rotors a yaw error would soon use up
  S velocity_trim = 0;            ///< 1/s: how fast the position corrects a bias of the velocity
  S max_tilt_acceleration = 0;    ///< rad/s^2: a large error of attitude is closed so that this can stop it
  S yaw_adaptation = 0;           ///< 1/s, of the constant yaw torque, in place of torque_adaptation
  S max_backoff = 0;              ///< the most share of its feedback that a loop gives up while it oscillates
  S warm_up = 0;         ///< s after a start in which the estimator learns from the feedback's commands too
  S feature_period = 0;  ///< s. If three steps fit in it, the network and the Kalman filter take turns.
  // The switches.
  bool derive_velocity = false;  ///< A stream of positions with zero velocity is taken to move at its slope.
  bool detect_landing = true;    ///< The land detector, for Airborne::kDetect.
  bool detect_oscillation = true;  ///< The oscillation detector.
  bool detect_surface = true;      ///< The surface detector of a buoyant body.
};

/// An autopilot's loops. Each lag is the time to 63% of a step, in s.
template <typename S>
struct InnerLoop {
  S rate_lag;
  S attitude_lag;
};

template <typename S, int MaxActuators>
struct Config {
  Vehicle<S, MaxActuators> vehicle;
  Gains<S> gains;
  Law law;
  S period;  ///< s between steps
  S delay;   ///< s, the age of the state at a step
  /// Above an autopilot the vehicle is a multirotor with one actuator, its thrust along body z.
  Output output = Output::kActuators;
  InnerLoop<S> inner_loop = {};
};

/// The network's possible inputs: body velocity (3), body rate (3), R row by row (9), the mean
/// actuator output, and height.
constexpr int kSignals = 17;
/// Any other numbers, which follow those: Extras::signals.
constexpr int kExtraSignals = 8;
#ifdef HAMADAPT_MOST_INPUTS  // An export keeps no room in flash for inputs that its model lacks.
constexpr int kInputs = HAMADAPT_MOST_INPUTS;
#else
constexpr int kInputs = kSignals + kExtraSignals;
#endif
constexpr int kHidden = 32;

/// W(z), 6 x Features. Weights are stored input by input, so that each input adds one contiguous
/// row to the sums. The outputs are in N or N m. What is unused is zero.
template <typename S, int Features>
struct Network {
  static constexpr int kColumns = Features > 0 ? Features : 1;
#if defined(__ARM_ARCH_PROFILE) && __ARM_ARCH_PROFILE == 'M'
  static constexpr int kOutputs = 6 * kColumns;  // A microcontroller has no vectors to fill.
#else
  static constexpr int kOutputs = (6 * kColumns + 7) / 8 * 8;
#endif

  /// Which output is W(axis, k). All forces come first, so that the zeros of a model with few features,
  /// or without torques, lie at the end and cost nothing.
  static constexpr int output(int axis, int k) { return axis / 3 * 3 * kColumns + 3 * k + axis % 3; }

  int inputs;
  int features;
  int input_index[kInputs];
  S input_low[kInputs];
  S input_high[kInputs];
  S input_offset[kInputs];
  S input_scale[kInputs];
  S prior_mean[kColumns];
  S prior_variance[kColumns];
  alignas(32) S hidden_bias[kHidden];
  alignas(32) S hidden_weight[kInputs][kHidden];
  alignas(32) S output_bias[kOutputs];
  alignas(32) S output_weight[kHidden + kInputs][kOutputs];  ///< hidden units, then inputs
  int signals = 0;                                           ///< the number of extra ones
  bool for_observer = false;  ///< The observer of a rigid body takes these columns too.
};

}  // namespace hamadapt
