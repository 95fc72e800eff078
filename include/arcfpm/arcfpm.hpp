#pragma once

#include "arcfpm/benchmark.hpp"
#include "arcfpm/calibrate.hpp"
#include "arcfpm/dataset.hpp"
#include "arcfpm/errors.hpp"
#include "arcfpm/job.hpp"
#include "arcfpm/patterns.hpp"
#include "arcfpm/pose.hpp"
#include "arcfpm/reconstruct.hpp"
#include "arcfpm/report.hpp"
#include "arcfpm/result.hpp"
#include "arcfpm/simulate.hpp"
#include "arcfpm/view.hpp"
