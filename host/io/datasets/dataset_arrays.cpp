// Files of named arrays: the layouts of PtyLab and of the Zheng, Waller and Caltech labs, or bare frames.

#include "io/containers/array_file.hpp"
#include "io/containers/hdf5_frames.hpp"
#include "io/containers/limits.hpp"
#include "io/datasets/dataset_contents.hpp"
#include "io/datasets/dataset_hdf5.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

/// Directions in NA, where the spectrum's window lies at +NA / wavelength, as LEDs on a flat board.
void set_directions(cv::Mat1d directions, DatasetContents& contents) {
  if (directions.cols == 2 && directions.rows != 2) directions = directions.t();
  for (int i = 0; directions.rows == 2 && i < directions.cols; ++i) {
    const double scale =
        contents.info.led_height_m / std::sqrt(1 - square(directions(0, i)) - square(directions(1, i)));
    contents.info.led_positions_m.push_back({directions(0, i) * scale, directions(1, i) * scale, 0});
  }
  contents.notes.push_back(contents.path.string() +
                           ": this layout is read from its description alone; check the optics with 'arcfpm "
                           "inspect', and the sign of the phase");
}

/// For files that do not say their unit: the one of m, mm, um and nm that gives a value from `low` up.
double metres_from(double value, double low) {
  for (int i = 0; i < 3 && value >= 1e3 * low; ++i) value *= 1e-3;
  return value;
}

void read_ptylab(const ArrayFile& file, std::optional<FrameAxis> axis, DatasetContents& contents) {
  const fs::path& path = contents.path;
  const auto scalar = [&](const char* name) {
    if (file.numbers(name).total() != 1)
      refuse(path, "PtyLab's '{}' is missing or not a single number; add it", name);
    return file.number(name);
  };
  DatasetInfo& info = contents.info;
  info.channels[0].wavelength_m = scalar("wavelength");
  info.camera_pixel_m = scalar("dxd");
  info.led_height_m = scalar("zled");
  info.magnification = scalar("magnification");
  if (file.has("NA")) info.objective_na = scalar("NA");
  const double orientation = file.has("orientation") ? scalar("orientation") : 0;
  if (!(orientation >= 0 && orientation <= 7) || orientation != std::floor(orientation))
    refuse(path, "/orientation is {}; it must be a whole number from 0 to 7", orientation);
  cv::Mat1d encoder = file.numbers("encoder");
  if (encoder.rows != 2 && encoder.cols != 2) refuse(path, "/encoder must be [frame, 2] or [2, frame]");
  if (encoder.cols != 2) encoder = encoder.t();
  for (int i = 0; i < encoder.rows; ++i) info.led_positions_m.push_back({encoder(i, 1), encoder(i, 0), 0});

  // PtyLab's Python reads HDF5 as it lies, whoever wrote it, and its signs go with that.
  const bool hdf5 = h5::is_hdf5(path);
  if (!hdf5 && !axis && file.arrays.at("ptychogram").back() != encoder.rows) axis = FrameAxis::first;
  contents.stacks.emplace_back().frames = oriented(
      hdf5 ? hdf5_array_frames(h5::Node::open(path).child("ptychogram"), axis.value_or(FrameAxis::first))
           : file.frames("ptychogram", axis),
      static_cast<int>(orientation));
}

void read_lab_layout(const ArrayFile& file, const std::string& name, DatasetContents& contents) {
  DatasetInfo& info = contents.info;
  contents.amplitude = name == "imlow_HDR";
  info.channels[0].wavelength_m = file.number("wlength");
  if (name == "data" && file.has("metadata.source_list.na_design")) {
    info.objective_na = file.number("metadata.objective.na");
    info.magnification =
        file.number("metadata.objective.mag") * file.number("metadata.objective.system_mag", 1);
    info.camera_pixel_m = file.number("metadata.camera.pixel_size_um") * 1e-6;
    info.channels[0].wavelength_m = file.number("metadata.illumination.wavelength_um") * 1e-6;
    info.led_height_m = file.number("metadata.illumination.z_distance_mm") * 1e-3;
    set_directions(file.numbers("metadata.source_list.na_design"), contents);
  } else if (name == "I_low" && file.has("na_calib")) {
    info.objective_na = file.number("na_cal");
    info.magnification = file.number("mag");
    info.camera_pixel_m = metres_from(file.number("dpix_c"), 2e-7);
    info.channels[0].wavelength_m = metres_from(file.number("lambda"), 1e-7);
    info.led_height_m = 1;  // Only directions are given, so the board is put far away.
    set_directions(file.numbers("na_calib"), contents);
  }
}

DatasetContents read_arrays(const fs::path& path, const ArrayChoice& choice) {
  DatasetContents contents(path);
  contents.info.channels.resize(1);
  const std::string ending = lowercase(path.extension().string());
  if (ending == ".npy" || ending == ".npz") {
    contents.stacks.emplace_back().frames = numpy_frames(path, choice);
    return contents;
  }
  require_regular_file(path);
  if (ending != ".mat" || h5::is_hdf5(path)) {
    const h5::Node file = h5::Node::open(path);
    const bool is_ours =
        file.has("led_positions_m") || (file.has_attribute("format") && file.has_attribute("format_version"));
    if (is_ours && (choice.variable.empty() || choice.variable == "frames")) return read_hdf5_dataset(file);
  }
  const auto file = ArrayFile::open(path);
  std::string name = file->spelled(choice.variable);
  for (const char* known : {"ptychogram", "imlow_HDR", "I_low", "data"}) {
    if (name.empty() && file->has(known) && file->arrays.at(known).size() > 2) name = known;
  }
  name = choose_array(path, file->arrays, name);
  if (name == "ptychogram" && file->has("encoder")) {
    read_ptylab(*file, choice.axis, contents);
    return contents;
  }
  read_lab_layout(*file, name, contents);
  contents.stacks.emplace_back().frames = file->frames(name, choice.axis);
  return contents;
}

}  // namespace

bool is_array_name(const fs::path& path) {
  const std::string ending = lowercase(path.extension().string());
  return std::ranges::count(std::array{".mat", ".h5", ".hdf5", ".hdf", ".he5", ".nxs", ".npy", ".npz"},
                            ending) > 0;
}

bool is_array_file(const fs::path& path) {
  std::error_code ignored;
  return is_array_name(path) && !fs::is_directory(path, ignored);
}

DatasetContents read_array_dataset(const fs::path& path, const ArrayChoice& choice) {
  DatasetContents contents = read_arrays(path, choice);
  std::ranges::move(std::exchange(contents.stacks[0].frames.linked_files, {}),
                    std::back_inserter(contents.files));
  return contents;
}

}  // namespace arcfpm
