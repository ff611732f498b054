// Configuration from Python's dictionaries, and the parts of the core that Python calls alone.
#include "bindings/common.hpp"
#include "hamadapt/body.hpp"
#include "hamadapt/estimate/network.hpp"
#include "hamadapt/gains.hpp"

namespace hamadapt_host {
namespace {

using hamadapt::kHidden;
using hamadapt::kInputs;
using hamadapt::kSignals;

template <typename Visit>
void for_each_gain(hamadapt::Gains<double>& g, const Visit& visit) {
  visit("position", g.position, 3);
  visit("velocity", g.velocity, 3);
  visit("attitude", g.attitude, 3);
  visit("rate", g.rate, 3);
  visit("response_time", &g.response_time, 1);
  visit("smoothing_time", &g.smoothing_time, 1);
  visit("filter_bandwidth", &g.filter_bandwidth, 1);
  visit("force_adaptation", &g.force_adaptation, 1);
  visit("torque_adaptation", &g.torque_adaptation, 1);
  visit("actuator_adaptation", &g.actuator_adaptation, 1);
  visit("feature_adaptation", &g.feature_adaptation, 1);
  visit("tracking_share", &g.tracking_share, 1);
  visit("rate_feedforward", &g.rate_feedforward, 1);
  visit("c_position", &g.c_position, 1);
  visit("c_velocity", &g.c_velocity, 1);
  visit("c_attitude", &g.c_attitude, 1);
  visit("c_rate", &g.c_rate, 1);
  visit("max_tilt", &g.max_tilt, 1);
  visit("max_speed", &g.max_speed, 1);
  visit("max_acceleration", &g.max_acceleration, 1);
  visit("max_jerk", &g.max_jerk, 1);
  visit("torque_bandwidth", &g.torque_bandwidth, 1);
  visit("attitude_smoothing_time", &g.attitude_smoothing_time, 1);
  visit("accelerometer_bandwidth", &g.accelerometer_bandwidth, 1);
  visit("max_yaw_feedback", &g.max_yaw_feedback, 1);
  visit("velocity_trim", &g.velocity_trim, 1);
  visit("max_tilt_acceleration", &g.max_tilt_acceleration, 1);
  visit("yaw_adaptation", &g.yaw_adaptation, 1);
  visit("max_backoff", &g.max_backoff, 1);
  visit("warm_up", &g.warm_up, 1);
  visit("feature_period", &g.feature_period, 1);
  visit("derive_velocity", &g.derive_velocity, 1);
  visit("detect_landing", &g.detect_landing, 1);
  visit("detect_oscillation", &g.detect_oscillation, 1);
  visit("detect_surface", &g.detect_surface, 1);
}

/// Copies a matrix of `rows` x `columns` into a larger C array.
template <typename T, int Rows, int Columns>
void read_matrix(const py::dict& source, const char* key, T (&target)[Rows][Columns], py::ssize_t rows,
                 py::ssize_t columns) {
  std::vector<T> values(rows * columns);
  read(source, key, values.data(), rows * columns);
  for (py::ssize_t i = 0; i < rows; ++i) {
    std::copy_n(values.data() + i * columns, columns, target[i]);
  }
}

int count_of(const py::dict& source, const char* key, int most) {
  const py::ssize_t count = source[key].cast<Doubles>().size();
  if (count < 1 || count > most) {
    throw ConfigError(std::string(key) + " must hold 1 to " + std::to_string(most) + " numbers");
  }
  return static_cast<int>(count);
}

Config without_gains(const py::dict& source) {
  const py::dict inner_loop = source["inner_loop"];
  return {to_vehicle(source["vehicle"]),
          {},
          static_cast<hamadapt::Law>(source["law"].cast<int>()),
          source["period"].cast<double>(),
          source["delay"].cast<double>(),
          static_cast<hamadapt::Output>(source["output"].cast<int>()),
          {inner_loop["rate_lag"].cast<double>(), inner_loop["attitude_lag"].cast<double>()}};
}

py::dict to_dict(hamadapt::Gains<double> gains) {
  py::dict result;
  for_each_gain(gains, [&](const char* name, const auto* v, int size) {
    result[name] = size == 1 ? py::cast(v[0]) : py::object(py::make_tuple(v[0], v[1], v[2]));
  });
  return result;
}

py::dict default_gains(const py::dict& config, int style) {
  return to_dict(hamadapt::default_gains(without_gains(config), static_cast<hamadapt::Style>(style)));
}

/// For the search of a multirotor's gains: those with some constants changed.
py::dict cascade_gains(const py::dict& source, const py::dict& changes) {
  using Direct = hamadapt::detail::MultirotorRule<double>;
  using Above = hamadapt::detail::AutopilotRule<double>;
  const Config config = without_gains(source);
  const bool direct = config.output == hamadapt::Output::kActuators;
  auto c = direct ? Direct::searched() : Above::searched();
  for (const auto& [name, value] : {std::pair{"rate", &c.rate},
                                    {"attitude", &c.attitude},
                                    {"velocity", &c.velocity},
                                    {"position", &c.position},
                                    {"climb", &c.climb},
                                    {"height", &c.height},
                                    {"smoothing", &c.smoothing},
                                    {"tracking_share", &c.tracking_share},
                                    {"rate_feedforward", &c.rate_feedforward},
                                    {"filter", &c.filter},
                                    {"force", &c.force},
                                    {"torque", &c.torque},
                                    {"actuator", &c.actuator},
                                    {"feature", &c.feature}}) {
    *value = changes.contains(name) ? changes[name].cast<double>() : *value;
  }
  return to_dict(direct ? Direct::robust_gains(config, c) : Above::robust_gains(config, c));
}

Doubles features(const py::dict& tensors, const Doubles& signals) {
  const auto network = to_network<double>(tensors);
  const int width = kSignals + network->signals;
  if (signals.ndim() != 2 || signals.shape(1) < width) {
    throw ConfigError("signals must have shape (n, " + std::to_string(width) + ")");
  }
  Doubles result({signals.shape(0), py::ssize_t{6}, py::ssize_t{network->features}});
  hamadapt::detail::NetworkPass<double, kMaxFeatures> pass{};
  hamadapt::detail::NetworkUnits<double> units{};
  const auto live = hamadapt::detail::live_parts(*network);
  for (py::ssize_t row = 0; row < signals.shape(0); ++row) {
    units = {};
    std::copy_n(signals.data(row), width, units.value);
    hamadapt::detail::evaluate(*network, live, units, pass);
    for (int axis = 0; axis < 6; ++axis) {
      for (int k = 0; k < network->features; ++k) {
        result.mutable_at(row, axis, k) = pass.output[Network<double>::output(axis, k)];
      }
    }
  }
  return result;
}

template <int Size>
hamadapt::Vector<double, Size> to_vector(const Doubles& values, py::ssize_t count = Size) {
  if (values.size() != count) {
    throw ConfigError("expected " + std::to_string(count) + " numbers");
  }
  hamadapt::Vector<double, Size> vector = hamadapt::Vector<double, Size>::Zero();
  std::copy_n(values.data(), count, vector.data());
  return vector;
}

Doubles acceleration(const py::dict& source, const Doubles& position, const Doubles& quaternion_xyzw,
                     const Doubles& twist, const Doubles& output, const Doubles& disturbance) {
  const Vehicle vehicle = to_vehicle(source);
  hamadapt::RigidBody<double, kMaxActuators> body;
  if (!body.configure(vehicle)) {
    throw ConfigError("the vehicle's mass or input matrix is singular");
  }
  const hamadapt::Pose<double> pose{to_vector<3>(position),
                                    hamadapt::rotation_from_xyzw(to_vector<4>(quaternion_xyzw))};
  namespace detail = hamadapt::detail;
  const auto& input = body.at(detail::Place<double>::origin()).input;
  const auto wrench = to_eigen(
      detail::combine(input, to_vector<kMaxActuators>(output, vehicle.actuators).data(), kMaxActuators) +
      detail::v6(to_vector<6>(disturbance).data()));
  return Doubles(6, hamadapt::acceleration(body, pose, to_vector<6>(twist), wrench).data());
}

Doubles so3_log(const Doubles& rotation) {
  const hamadapt::Matrix3<double> matrix =
      to_eigen(transposed(hamadapt::detail::m3(hamadapt::Matrix3<double>(to_vector<9>(rotation).data()))));
  return Doubles(3, hamadapt::so3_log(matrix).data());
}

}  // namespace

Vehicle to_vehicle(const py::dict& source) {
  Vehicle vehicle{};
  vehicle.actuators = count_of(source, "command_min", kMaxActuators);
  read(source, "multirotor", &vehicle.multirotor, 1);
  read(source, "free_axes", vehicle.free_axes, 6);
  read_matrix(source, "mass_matrix", vehicle.mass_matrix, 6, 6);
  read_matrix(source, "input_matrix", vehicle.input_matrix, 6, vehicle.actuators);
  read(source, "potential_position", vehicle.potential_position, 3);
  read_matrix(source, "potential_rotation", vehicle.potential_rotation, 3, 3);
  read(source, "command_min", vehicle.command_min, vehicle.actuators);
  read(source, "command_max", vehicle.command_max, vehicle.actuators);
  read(source, "lag", &vehicle.lag, 1);
  vehicle.kind = static_cast<hamadapt::Kind>(source["kind"].cast<int>());
  if (vehicle.kind == hamadapt::Kind::kRigidBody) {
    read(source, "passive_axes", vehicle.passive_axes, 6);
    read(source, "unmeasured_axes", vehicle.unmeasured_axes, 6);
    read(source, "look_ahead", &vehicle.look_ahead, 1);
    read(source, "wave_period", &vehicle.wave_period, 1);
    read(source, "speed_lag", &vehicle.speed_lag, 1);
    read(source, "dead_band", vehicle.dead_band, vehicle.actuators);
    read(source, "reverse_loss", &vehicle.reverse_loss, 1);
    read(source, "expo", &vehicle.expo, 1);
    read(source, "reverse_expo", &vehicle.reverse_expo, 1);
  }
  return vehicle;
}

Config to_config(const py::dict& source) {
  Config config = without_gains(source);
  const py::dict gains = source["gains"];
  for_each_gain(config.gains,
                [&](const char* name, auto* target, int size) { read(gains, name, target, size); });
  return config;
}

template <typename S>
std::unique_ptr<Network<S>> to_network(const py::dict& tensors) {
  auto network = std::make_unique<Network<S>>();
  const int inputs = network->inputs = count_of(tensors, "input_index", kInputs);
  const int features = network->features = count_of(tensors, "prior_mean", kMaxFeatures);
  const int hidden = count_of(tensors, "hidden_bias", kHidden);
  read(tensors, "input_index", network->input_index, inputs);
  network->signals =
      std::clamp(*std::max_element(network->input_index, network->input_index + inputs) + 1 - kSignals, 0,
                 hamadapt::kExtraSignals);
  network->for_observer = tensors.contains("for_observer");
  read(tensors, "input_low", network->input_low, inputs);
  read(tensors, "input_high", network->input_high, inputs);
  read(tensors, "input_offset", network->input_offset, inputs);
  read(tensors, "input_scale", network->input_scale, inputs);
  read(tensors, "prior_mean", network->prior_mean, features);
  read(tensors, "prior_variance", network->prior_variance, features);
  read(tensors, "hidden_bias", network->hidden_bias, hidden);
  const auto first = tensors["hidden_weight"].cast<Doubles>();
  const auto second = tensors["output_weight"].cast<Doubles>();
  const auto direct = tensors["linear_weight"].cast<Doubles>();
  const auto bias = tensors["output_bias"].cast<Doubles>();
  const auto scale = tensors["output_scale"].cast<Doubles>();
  for (int i = 0; i < inputs; ++i) {
    for (int h = 0; h < hidden; ++h) {
      network->hidden_weight[i][h] = static_cast<S>(first.at(h, i));
    }
  }
  for (int from = 0; from < 6 * features; ++from) {
    const double unit = scale.at(from / features);
    const int to = Network<S>::output(from / features, from % features);
    network->output_bias[to] = static_cast<S>(unit * bias.at(from));
    for (int h = 0; h < hidden; ++h) {
      network->output_weight[h][to] = static_cast<S>(unit * second.at(from, h));
    }
    for (int i = 0; i < inputs; ++i) {
      network->output_weight[kHidden + i][to] = static_cast<S>(unit * direct.at(from, i));
    }
  }
  return network;
}

template std::unique_ptr<Network<float>> to_network<float>(const py::dict&);

void bind_config(py::module_& module) {
  module.def("cascade_gains", &cascade_gains);
  module.def("default_gains", &default_gains);
  module.def("features", &features);
  module.def("acceleration", &acceleration);
  module.def("so3_log", &so3_log);
}

}  // namespace hamadapt_host
