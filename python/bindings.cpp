#include <nanobind/ndarray.h>

#include "arcfpm/arcfpm.hpp"
#include "interruptible.hpp"
#include "options.hpp"
#include "solving.hpp"
#include "store/layout.hpp"
#include "support/files.hpp"

namespace arcfpm::python {
namespace {

nb::ndarray<nb::numpy, float> as_array(std::vector<float> values, std::size_t rows, std::size_t cols) {
  auto* kept = new std::vector<float>(std::move(values));
  const nb::capsule owner(kept,
                          [](void* memory) noexcept { delete static_cast<std::vector<float>*>(memory); });
  return {kept->data(), {rows, cols}, owner};
}

template <class Work>
auto without_gil(Work work) {
  const nb::gil_scoped_release released;
  return work();
}

void bind_files(nb::module_& module) {
  nb::class_<Dataset>(module, "Dataset")
      .def_static("open", [](const Path& path) { return without_gil([&] { return Dataset::open(path); }); })
      .def_static(
          "from_memory",
          [](const std::string& info, const nb::ndarray<const float, nb::c_contig, nb::device::cpu>& frames) {
            return without_gil([&] {
              return Dataset::from_memory(info_from_json(Json::parse(info)), {frames.data(), frames.size()});
            });
          })
      .def("info", [](const Dataset& dataset) { return dump_json(info_to_json(dataset.info())); })
      .def("files", &Dataset::files)
      .def("nominal_pose",
           [](const Dataset& dataset) {
             return dump_json(pose_to_json({.pose = nominal_pose(dataset.info()), .method = "nominal"}));
           })
      .def("frame",
           [](const Dataset& dataset, int led, int channel, int position) {
             return as_array(without_gil([&] { return dataset.frame(led, channel, position); }),
                             dataset.info().rows, dataset.info().cols);
           })
      .def("save", [](const Dataset& dataset, const Path& path, bool overwrite) {
        interruptible({}, [&](const Job& job) { dataset.save(path, overwrite, job); });
      });
  nb::class_<Result>(module, "Result")
      .def_static("open", &Result::open)
      .def("info",
           [](const Result& result) {
             const ResultInfo& info = result.info();
             return dump_json({{"shape", {info.channels.size(), info.rows, info.cols}},
                               {"pixel_size_m", info.pixel_size_m},
                               {"longest_phase_period_m", info.longest_phase_period_m},
                               {"quality", quality_to_json(info.quality)},
                               {"is_preview", info.is_preview},
                               {"planes_m", info.planes_m},
                               {"medium_index", info.medium_index},
                               {"pose", pose_to_json(info.pose)}});
           })
      .def("in_plane", &Result::in_plane)
      .def("depth_map_um",
           [](const Result& result, int channel) {
             CoarseMap map = without_gil([&] { return result.depth_map_um(channel); });
             return as_array(std::move(map.values), map.rows, map.cols);
           })
      .def("picture",
           [](const Result& result, int side) {
             const std::string png = without_gil([&] { return result.picture(side); });
             return nb::bytes(png.data(), png.size());
           })
      .def("read_unwrapped",
           [](const Result& result, int channel, std::array<int, 4> area) {
             const Region region{area[0], area[1], area[2], area[3]};
             return as_array(without_gil([&] { return result.unwrapped_phase(region, channel); }),
                             region.height, region.width);
           })
      .def("read", [](const Result& result, bool phase, int channel, std::array<int, 4> area) {
        const Region region{area[0], area[1], area[2], area[3]};
        return as_array(without_gil([&] {
                          return phase ? result.phase(region, channel) : result.amplitude(region, channel);
                        }),
                        region.height, region.width);
      });
  module.def("draft_rig", [](const Path& frames, const Path& output, bool overwrite) {
    interruptible({}, [&](const Job& job) { draft_rig(frames, output, overwrite, job); });
  });
  module.def("propose_patterns", [](const Path& board, int count) {
    return without_gil([&] { return propose_patterns(read_board(board), count); });
  });
  module.def("require_distinct", &require_distinct);
  module.def("read_pose", [](const Path& path) { return dump_json(pose_to_json(read_pose(path))); });
  module.def("write_pose", [](const Path& path, const std::string& pose, bool overwrite) {
    write_pose(path, pose_of(pose), overwrite);
  });
}

void bind_commands(nb::module_& module) {
  module.def("calibrate", [](const Dataset& dataset, const nb::dict& keywords) {
    CalibrationOptions options;
    return interruptible(take_options(keywords, options), [&](const Job& job) {
      return dump_json(pose_to_json(calibrate(dataset, options, job)));
    });
  });
  module.def(
      "simulate",
      [](const Path& output, const std::string& preset, const std::optional<std::string>& like,
         const std::string& pose, bool overwrite, const nb::dict& keywords) {
        SimulationOptions options = simulation_preset(preset);
        if (like) {
          options.microscope = info_from_json(Json::parse(*like));
          options.pose = nominal_pose(options.microscope);
        }
        if (!pose.empty()) options.pose = pose_of(pose).pose;
        interruptible(take_options(keywords, options),
                      [&](const Job& job) { simulate(options, output, overwrite, job); });
      },
      nb::arg(), nb::arg(), nb::arg().none(), nb::arg(), nb::arg(), nb::arg());
  module.def("merge", [](const std::vector<Path>& shards, const Path& output, bool overwrite,
                         const nb::dict& keywords) {
    interruptible(take_options(keywords), [&](const Job& job) { merge(shards, output, overwrite, job); });
  });
  module.def("export", [](const Path& result, const Path& output, const nb::dict& keywords) {
    ExportOptions options;
    interruptible(take_options(keywords, options),
                  [&](const Job& job) { export_image(result, output, options, job); });
  });
  module.def("refocus", [](const Path& result, const Path& output, double distance_m, bool overwrite) {
    interruptible({}, [&](const Job& job) { refocus(result, output, distance_m, overwrite, job); });
  });
  module.def("report", [](const Path& result, const Path& output, bool overwrite) {
    interruptible({}, [&](const Job& job) { write_report(result, output, overwrite, job); });
  });
  module.def("result_table", [](const std::vector<Path>& results) {
    return without_gil([&] { return result_table(results, TableFormat::json); });
  });
  module.def("inspect", [](const Path& path, bool quick, const std::string& pose) {
    InspectOptions options{.json = true, .quick = quick};
    if (!pose.empty()) options.estimate = pose_of(pose);
    return interruptible({}, [&](const Job& job) { return inspect(path, options, job); });
  });
}

}  // namespace
}  // namespace arcfpm::python

NB_MODULE(_core, module) {
  using namespace arcfpm;
  const nanobind::exception<Error> error(module, "Error", PyExc_RuntimeError);
  const nanobind::exception<InputError> input_error(module, "InputError", error);
  const nanobind::exception<DeviceUnavailable> no_device(module, "DeviceUnavailable", error);
  const nanobind::exception<CalibrationError> no_pose(module, "CalibrationError", error);
  const nanobind::exception<Stopped> stopped(module, "Stopped", error);
  module.def("version", &version);
  python::bind_files(module);
  python::bind_commands(module);
  python::bind_solving(module);
}
