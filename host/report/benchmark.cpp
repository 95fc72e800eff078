#include "arcfpm/benchmark.hpp"

#include <unistd.h>

#include <fstream>

#include "arcfpm/simulate.hpp"
#include "cpu/cpu_backends.hpp"
#include "io/containers/json_file.hpp"
#include "io/datasets/dataset_contents.hpp"
#include "pipeline/backends.hpp"
#include "report/dry_device.hpp"
#include "report/text_table.hpp"
#include "solver/cuda_entry.hpp"
#include "solver/exercise.hpp"
#include "solver/work_meter.hpp"
#include "support/fail.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/resources.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

class TemporaryFolder {
 public:
  TemporaryFolder() {
    std::string name = (fs::temp_directory_path() / "arcfpm-XXXXXX").string();
    if (mkdtemp(name.data()) == nullptr)
      fail<Error>("{}: cannot be created; set TMPDIR to a writable folder", name);
    path = name;
  }
  TemporaryFolder(const TemporaryFolder&) = delete;
  TemporaryFolder& operator=(const TemporaryFolder&) = delete;
  ~TemporaryFolder() {
    std::error_code ignored;
    fs::remove_all(path, ignored);
  }

  fs::path path;
};

fs::path workload_file(const std::string& name, const fs::path& folder, const Job& job) {
  const std::map<std::string, std::string> presets{
      {"small", "demo"}, {"slide", "slide"}, {"paper", "paper-crop"}};
  if (!presets.contains(name)) {
    if (std::error_code ignored; !fs::exists(name, ignored))
      fail("'{}' is neither a workload nor a file; {}", name, suggestion(name, {"small", "slide", "paper"}));
    return name;
  }
  fs::path path = folder / fmt::format("workload-{}-{}.h5", name, version());
  SimulationOptions options = simulation_preset(presets.at(name));
  options.pose = {1.5, -1, 2, -1.5, 3, options.pose.height_mm + 1, options.pose.pupil_curvature_per_mm};
  options.defocus_um = 15;
  if (!fs::exists(path)) simulate(options, path, false, job);
  return path;
}

std::string processor_name() {
  std::ifstream file("/proc/cpuinfo");
  for (std::string line; std::getline(file, line);) {
    if (line.starts_with("model name")) return std::string(trimmed(split(line, ':').back()));
  }
  return "unknown";
}

/// From its making on: the job with the back ends' work taken out, which is what no device could shorten.
class HostShare {
 public:
  [[nodiscard]] Json table(const Dataset& dataset, int threads) const {
    const double all = processor_seconds() - processor_;
    const double host = all - (work_meter().seconds - backend_);
    double input_bytes = 0;
    for (const fs::path& file : dataset.files()) input_bytes += static_cast<double>(fs::file_size(file));
    double pixels = 0;
    for (const StackSource& stack : dataset.contents().stacks)
      pixels += 1.0 * stack.frames.count * stack.frames.size.area();
    Json table{{"job_cpu_seconds", all}, {"host_cpu_seconds", host}, {"most_gain_from_a_device", all / host}};
    if (threads > 1) {
      // Amdahl's split, from how long threads stood idle. It counts a back end that works alone as well.
      const double serial = std::clamp((threads * clock_.seconds() - all) / (threads - 1), 0.0, all);
      table.update({{"serial_seconds", serial},
                    {"serial_share", serial / all},
                    {"parallel_host_cpu_seconds", std::max(0.0, host - serial)}});
    }
    table.update({{"input_mib", input_bytes / kMebibyte},
                  {"input_reads", static_cast<double>(work_so_far().pixels_read - pixels_read_) / pixels},
                  {"read_mib", (bytes_read() - read_) / kMebibyte},
                  {"sent_to_back_end_mib", (work_meter().bytes - sent_) / kMebibyte}});
    return table;
  }

 private:
  Stopwatch clock_;
  double processor_ = processor_seconds();
  double backend_ = work_meter().seconds;
  double sent_ = work_meter().bytes;
  double read_ = bytes_read();
  long long pixels_read_ = work_so_far().pixels_read;
};

Json work_by_stage(Run& run) {
  Json stages = Json::object();
  for (const auto& [name, cost] : run.costs()) {
    Json& stage = stages[name] = {{"cpu_seconds", cost.processor_seconds}};
    if (cost.work.solves > 0) stage["solves"] = cost.work.solves;
    for (const auto& [side, count] : cost.work.transforms) stage["transforms"][std::to_string(side)] = count;
  }
  return stages;
}

/// Of the processor's time: all but reading, making the image, and writing.
double learning_share(const Json& stages) {
  constexpr std::array kImageStages{"read", "blocks", "solve", "stitch", "write"};
  double all = 1e-9;
  double learning = 0;
  for (const auto& [name, stage] : stages.items()) {
    all += stage["cpu_seconds"].get<double>();
    if (std::ranges::find(kImageStages, name) == kImageStages.end())
      learning += stage["cpu_seconds"].get<double>();
  }
  return learning / all;
}

/// In strips, since fresh memory for each large frame would cost several times its reading.
void read_once(const FrameSource& frames) {
  const auto [width, height] = frames.size;
  const int strips = frames.whole_frames ? 1 : ceil_to_int(frames.frame_bytes() / (4 * kMebibyte));
  const int rows = round_up(divide_up(height, strips), frames.chunk.height);
  for (int frame = 0; frame < frames.count; ++frame) {
    for (int top = 0; top < height; top += rows)
      frames.read(frame, cv::Rect(0, top, width, rows) & frames.area());
  }
}

/// One plain read and decode of the input, and one write of as many bytes as the result has.
double plain_io_seconds(const Dataset& dataset, const fs::path& result) {
  const double start = processor_seconds();
  for (const StackSource& stack : dataset.contents().stacks) read_once(stack.frames);
  const File copy = File::scratch(result.parent_path());
  const std::string block(1 << 20, '\1');
  for (std::uint64_t at = 0, end = fs::file_size(result); at < end; at += block.size())
    copy.write(at, block.data(), block.size());
  copy.sync();
  return processor_seconds() - start;
}

/// Runs the job once more, quietly.
Json demand_on_a_device(const Dataset& dataset, const fs::path& result, ReconstructionOptions options,
                        const Job& job) {
  // A batch of that many tiles is worth its launches.
  constexpr int kLargeBatch = 64;
  options.overwrite = true;
  Run run({.threads = job.threads, .memory_bytes = job.memory_bytes, .should_stop = job.should_stop});
  DeviceDemand demand;
  const Stopwatch clock;
  reconstruct_on([&] { return std::make_unique<DryDevice>(run.memory_bytes() / 4, demand); }, dataset, result,
                 options, run);
  const double samples = std::max(1.0, demand.samples);
  Json by_batch = Json::object();
  double large = 0;
  for (const auto& [tiles, own] : demand.samples_by_batch) {
    by_batch[fmt::format("from_{:03}_tiles", tiles)] = own / samples;
    large += tiles >= kLargeBatch ? own / samples : 0;
  }
  return {{"launches", demand.launches},
          {"transforms_of_128", std::llround(demand.samples / square(128))},
          {"wasted_share", demand.wasted_samples / samples},
          {"share_in_batches_of_64", large},
          {"share_by_batch", by_batch},
          {"up_mib", demand.bytes_up / kMebibyte},
          {"down_mib", demand.bytes_down / kMebibyte},
          {"memory_traffic_mib", demand.memory_bytes / kMebibyte},
          {"host_critical_seconds", clock.seconds() - demand.stand_in_seconds}};
}

}  // namespace

std::string benchmark(const BenchmarkOptions& options, const Job& job) {
  const TemporaryFolder temporary;
  if (options.reconstruction.backend == BackendChoice::cuda) {
    Run probe;
    choose_backend(BackendChoice::cuda, probe);  // fails before a long simulation
  }
  const fs::path input =
      workload_file(options.workload, options.folder.empty() ? temporary.path : options.folder, job);
  std::ofstream("/proc/self/clear_refs") << "5";  // forgets the simulation's peak memory
  const Stopwatch clock;
  const HostShare host_share;
  const Dataset dataset = Dataset::open(input);
  Run run(job);
  const auto summary = reconstruct_on([&] { return choose_backend(options.reconstruction.backend, run); },
                                      dataset, temporary.path / "result.h5", options.reconstruction, run);
  const double total = clock.seconds();
  const Json stages = work_by_stage(run);
  Json host = host_share.table(dataset, run.threads());
  host["plain_io_cpu_seconds"] = plain_io_seconds(dataset, temporary.path / "result.h5");
  const DatasetInfo& info = dataset.info();
  const auto seconds_in = [&](const char* stage) {
    return summary.seconds.contains(stage) ? summary.seconds.at(stage) : 0;
  };
  Json table{{"workload", options.workload},
             {"frames", fmt::format("{} of {}x{}",
                                    info.frame_count() * info.channels.size() * info.stage_positions_m.size(),
                                    info.cols, info.rows)},
             {"backend", summary.backend},
             {"tiles", summary.tiles},
             {"updates", summary.updates},
             {"updates_per_second", static_cast<double>(summary.updates) / seconds_in("solve")},
             {"seconds", summary.seconds},
             {"total_seconds", total},
             {"tile_solver_share", (seconds_in("learn") + seconds_in("check") + seconds_in("solve")) / total},
             {"stages", stages},
             {"learning_share", learning_share(stages)},
             {"host", host},
             {"peak_memory_mib", static_cast<double>(peak_memory_bytes()) / kMebibyte},
             {"machine",
              {{"processor", processor_name()},
               {"threads", run.threads()},
               {"memory_mib", run.memory_bytes() / kMebibyte},
               {"arcfpm", version()}}}};
  if (options.device_demand)
    table["device"] = demand_on_a_device(dataset, temporary.path / "result.h5", options.reconstruction, job);
  return options.json ? dump_json(table, 2) + "\n" : text_table(table);
}

SelfTest self_test(const Job& job) {
  Run run(job);
  SelfTest test;
  const auto reference = make_reference_backend(1);
  const auto check = [&](const Backend& backend, int worker, const std::string& name, int tiles) {
    double worst = 0;
    for (const PupilUpdate update : {PupilUpdate::none, PupilUpdate::pooled, PupilUpdate::sequential}) {
      worst =
          std::max(worst, disagreement(backend, worker, *reference, {.camera_size = 128, .update = update}));
      run.checkpoint();
    }
    const double rate = update_rate(
        backend, worker,
        {.cutoff = 0.3, .camera_size = 128, .frames = 64, .tiles = tiles, .update = PupilUpdate::none}, 0.5);
    test.passed = test.passed && worst < kMaxDisagreement;
    test.table +=
        fmt::format("{}: {}; differs from the reference by {:.1e}; {:.0f} updates of 128x128 per second\n",
                    name, worst < kMaxDisagreement ? "passed" : "FAILED", worst, rate);
  };
  const auto cpu = make_simd_backend(1);
  check(*cpu, 0, cpu->name() + ", one thread", 1);
  try {
    const auto cuda = load_cuda_backend();
    for (int device = 0; device < cuda->workers() / kWorkersPerDevice; ++device)
      check(*cuda, device, fmt::format("device {} of {}", device, cuda->name()), 256);
  } catch (const DriverTooOld& error) {
    test.passed = false;
    test.table += fmt::format("cuda: FAILED, as {}\n", error.what());
  } catch (const DeviceUnavailable& error) {
    test.table += fmt::format("cuda: skipped, as there is no device ({})\n", error.what());
  }
  return test;
}

}  // namespace arcfpm
