// All of the core. Names in hamadapt::detail are not public.
#pragma once

#include "hamadapt/controller.hpp"
#include "hamadapt/gains.hpp"
#include "hamadapt/trajectories.hpp"
