#include "solving.hpp"

#include <nanobind/ndarray.h>

#include "interruptible.hpp"
#include "options.hpp"
#include "store/layout.hpp"

namespace arcfpm::python {
namespace {

template <class T>
using Pixels = nb::ndarray<const T, nb::c_contig, nb::device::cpu>;

ReconstructionOptions options_with(const std::string& pose, const std::array<int, 2>& shard) {
  ReconstructionOptions options{.shard_index = shard[0], .shard_count = shard[1]};
  if (!pose.empty()) options.pose = pose_of(pose);
  return options;
}

/// Hands each field's report to `on_field` as JSON, on the calling thread.
template <class Work>
void with_reports(const Job& job, ReconstructionOptions& options, const nb::callable& on_field, Work work) {
  std::mutex mutex;
  std::vector<std::string> lines;
  options.on_field = [&](const FieldReport& report) {
    const std::lock_guard lock(mutex);
    lines.push_back(to_json_line(report));
  };
  interruptible(job, work, [&] {
    std::unique_lock lock(mutex);
    const std::vector<std::string> due = std::exchange(lines, {});
    lock.unlock();
    for (const std::string& line : due) on_field(line);
  });
}

/// A Slide keeps one Job for life, and each call from Python has its own.
class CalledSlide {
 public:
  CalledSlide(const std::string& description, const Path& output, const std::string& pose,
              const Pixels<float>& dark, const Pixels<float>& flat, const nb::dict& keywords) {
    DatasetInfo info;
    try {
      info = info_from_json(Json::parse(description));
    } catch (const Json::exception& error) {
      fail("the description is incomplete ({}); make it with arcfpm.describe()", error.what());
    }
    ReconstructionOptions options = options_with(pose == "nominal" ? "" : pose, {});
    if (pose == "nominal") options.pose = {.pose = nominal_pose(info), .method = "nominal"};
    Job job = take_options(keywords, options, options.calibration);
    job.log = [this](Severity severity, const std::string& message) { current_->log(severity, message); };
    job.should_stop = [this] { return current_->should_stop(); };
    const CameraImages camera{{dark.data(), dark.data() + dark.size()},
                              {flat.data(), flat.data() + flat.size()}};
    call([&] { slide_.emplace(info, output, options, job, camera); });
  }
  CalledSlide(const CalledSlide&) = delete;
  CalledSlide& operator=(const CalledSlide&) = delete;
  ~CalledSlide() = default;

  template <class T>
  std::vector<std::string> add(int position, const Pixels<T>& frames) {
    std::vector<std::string> lines;
    call([&] {
      for (const FieldReport& report : slide().add(position, std::span(frames.data(), frames.size())))
        lines.push_back(to_json_line(report));
    });
    return lines;
  }
  std::vector<int> missing() {
    std::vector<int> positions;
    call([&] { positions = slide().missing(); });
    return positions;
  }
  void finish() {
    call([&] { slide().finish(); });
  }
  void close() {
    call([&] { slide_.reset(); });
  }

 private:
  Slide& slide() {
    if (!slide_) fail("the slide is closed; begin a new one, with resume=True to go on");
    return *slide_;
  }

  void call(const std::function<void()>& work) {
    interruptible({}, [&](const Job& job) {
      const std::lock_guard lock(mutex_);
      current_ = &job;
      work();
    });
  }

  std::mutex mutex_;
  const Job* current_ = nullptr;
  std::optional<Slide> slide_;
};

}  // namespace

void bind_solving(nb::module_& module) {
  module.def("reconstruct",
             [](const Dataset& dataset, const Path& output, const std::string& pose, std::array<int, 2> shard,
                const nb::callable& on_field, const nb::dict& keywords) {
               ReconstructionOptions options = options_with(pose, shard);
               with_reports(take_options(keywords, options, options.calibration), options, on_field,
                            [&](const Job& job) { reconstruct(dataset, output, options, job); });
             });
  module.def("follow", [](const Path& rig, const Path& output, const std::string& pose,
                          std::array<int, 2> shard, const nb::callable& on_field, const nb::dict& keywords) {
    FollowOptions following{.nominal_pose = pose == "nominal"};
    ReconstructionOptions options = options_with(following.nominal_pose ? "" : pose, shard);
    with_reports(take_options(keywords, options, options.calibration, following), options, on_field,
                 [&](const Job& job) { follow(rig, output, options, following, job); });
  });
  nb::class_<CalledSlide>(module, "Slide")
      .def(nb::init<const std::string&, const Path&, const std::string&, const Pixels<float>&,
                    const Pixels<float>&, const nb::dict&>())
      .def("add", &CalledSlide::add<float>, nb::arg(), nb::arg().noconvert())
      .def("add", &CalledSlide::add<std::uint16_t>, nb::arg(), nb::arg().noconvert())
      .def("add", &CalledSlide::add<std::uint8_t>, nb::arg(), nb::arg().noconvert())
      .def("missing", &CalledSlide::missing)
      .def("finish", &CalledSlide::finish)
      .def("close", &CalledSlide::close);
}

}  // namespace arcfpm::python
