// A released path. What was here is private, and has moved.
#pragma once

#include "hamadapt/body.hpp"
#include "hamadapt/estimate/kalman.hpp"
