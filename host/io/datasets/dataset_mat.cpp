// MATLAB files: the Zheng, Waller and Caltech layouts, or any [row, col, frame] variable.

#include <fcntl.h>
#include <matio.h>

#include <map>
#include <opencv2/core.hpp>

#include "io/containers/hdf5_frames.hpp"
#include "io/containers/limits.hpp"
#include "io/datasets/dataset_contents.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/resources.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

using Variable = std::shared_ptr<matvar_t>;
constexpr int kTransposed = 4;

/// MATLAB's columns are our rows. Empty for what is not a real numeric array.
cv::Mat transposed_values(const matvar_t& variable) {
  static const std::map<matio_classes, int> depths{
      {MAT_C_DOUBLE, CV_64F}, {MAT_C_SINGLE, CV_32F}, {MAT_C_UINT8, CV_8U},  {MAT_C_INT8, CV_8S},
      {MAT_C_UINT16, CV_16U}, {MAT_C_INT16, CV_16S},  {MAT_C_INT32, CV_32S}, {MAT_C_UINT32, CV_32S}};
  const auto depth = depths.find(variable.class_type);
  if (depth == depths.end() || variable.isComplex != 0 || variable.data == nullptr || variable.rank < 2 ||
      variable.dims[0] == 0)
    return {};
  const std::size_t count = variable.nbytes / CV_ELEM_SIZE1(depth->second);
  return {static_cast<int>(count / variable.dims[0]), static_cast<int>(variable.dims[0]), depth->second,
          variable.data};
}

/// matio fills the missing end of a truncated v5 file with whatever was in memory, and says nothing.
void require_whole_elements(const fs::path& path) {
  const File file(path, O_RDONLY);
  std::array<unsigned char, 8> tag{};
  file.read(120, tag.data(), tag.size());
  const bool little_endian = tag[6] == 'I';
  for (std::uint64_t at = 128; at < file.size();) {
    file.read(at, tag.data(), tag.size());
    std::uint64_t bytes = 0;
    for (int i = 0; i < 4; ++i) bytes = bytes << 8 | tag.at(little_endian ? 7 - i : 4 + i);
    at += tag.size() + bytes;
    if (at > file.size())
      refuse(path, "is truncated: it needs {} bytes and has {}; copy it again", at, file.size());
  }
}

cv::Mat1d hdf5_numbers(h5::Node node, const std::vector<std::string>& names) {
  for (const std::string& name : names) {
    if (!node.has(name)) return {};
    node = node.child(name);
  }
  const std::vector<double> values = node.values();
  if (values.empty() || node.shape().size() != 2) return {};
  return cv::Mat1d(values, true).reshape(1, static_cast<int>(node.shape()[0]));
}

class MatFile {
 public:
  explicit MatFile(fs::path path) : path_(std::move(path)) {
    require_regular_file(path_);
    Mat_LogInitFunc("arcfpm", [](int, char*) {});
    file_.reset(Mat_Open(path_.c_str(), MAT_ACC_RDONLY));
    if (!file_) refuse(path_, "is not a MATLAB v5 or v7.3 file, or is truncated; save it again");
    if (Mat_GetVersion(file_.get()) == MAT_FT_MAT5) require_whole_elements(path_);
    while (const Variable header{Mat_VarReadNextInfo(file_.get()), Mat_VarFree}) {
      if (header->name == nullptr) break;
      ranks_[header->name] = header->rank;
      if (Mat_GetVersion(file_.get()) != MAT_FT_MAT73) headers_[header->name] = header;
    }
    if (Mat_GetVersion(file_.get()) != MAT_FT_MAT73) return;
    // v7.3 is HDF5, which we can stream. It cannot be open for matio and for us at once.
    file_.reset();
    hdf5_ = h5::Node::open(path_);
  }

  [[nodiscard]] bool has(const std::string& name) const { return ranks_.contains(name); }

  /// A variable or a field like "metadata.objective.na", transposed; empty if absent.
  [[nodiscard]] cv::Mat1d numbers(const std::string& dotted) const {
    const std::vector<std::string> names = split(dotted, '.');
    if (!has(names[0])) return {};
    if (hdf5_) return hdf5_numbers(*hdf5_, names);
    const Variable root = load(names[0]);
    matvar_t* at = root.get();
    for (std::size_t i = 1; i < names.size() && at != nullptr; ++i)
      at = Mat_VarGetStructFieldByName(at, names[i].c_str(), 0);
    cv::Mat1d values;
    if (at == nullptr) return values;
    const bool whole_number = at->class_type == MAT_C_INT64 && at->data != nullptr &&
                              at->nbytes == sizeof(std::int64_t);  // as SciPy saves them
    if (whole_number)
      return cv::Mat1d(1, 1, static_cast<double>(*static_cast<const std::int64_t*>(at->data)));
    transposed_values(*at).convertTo(values, CV_64F);
    return values;
  }

  [[nodiscard]] double number(const std::string& dotted, double fallback = 0) const {
    const cv::Mat1d values = numbers(dotted);
    return values.total() == 1 ? values(0) : fallback;
  }

  /// The only array with three axes.
  [[nodiscard]] std::string only_stack() const {
    std::vector<std::string> names;
    for (const auto& [name, rank] : ranks_) {
      if (rank == 3) names.push_back(name);
    }
    if (names.size() != 1) {
      refuse(path_,
             "holds {} arrays of [row, col, frame] ({}); it may be truncated, or else set 'variable' in "
             "[frames]",
             names.size(), fmt::join(names, ", "));
    }
    return names[0];
  }

  [[nodiscard]] FrameSource frames(const std::string& name) const {
    if (!has(name)) refuse(path_, "has no variable '{}'; correct 'variable' in [frames]", name);
    if (ranks_.at(name) != 3)
      refuse(path_, "'{}' has {} axes; it must be [row, col, frame]", name, ranks_.at(name));
    if (hdf5_) return oriented(hdf5_frames(hdf5_->child(name)), kTransposed);
    const matvar_t& header = *headers_.at(name);
    require_frame_size(path_, static_cast<double>(header.dims[0]), static_cast<double>(header.dims[1]));
    require_count(path_, "frames", static_cast<double>(header.dims[2]), kMaxLeds);
    const Variable variable = load(name);
    const cv::Mat values = transposed_values(*variable);
    const int cols = static_cast<int>(header.dims[1]);
    const int count = static_cast<int>(header.dims[2]);
    if (values.rows != cols * count)
      refuse(path_, "'{}' is truncated or does not hold real numbers; save it again", name);
    std::vector<cv::Mat> frames;
    frames.reserve(count);
    for (int i = 0; i < count; ++i)
      frames.push_back(with_frame_depth(values.rowRange(i * cols, (i + 1) * cols).t()));
    return memory_frames(std::move(frames));
  }

 private:
  [[nodiscard]] Variable load(const std::string& name) const {
    const matvar_t& header = *headers_.at(name);
    double count = 1;
    for (int i = 0; i < header.rank; ++i) count *= static_cast<double>(header.dims[i]);
    if (count > kMaxCompression * static_cast<double>(fs::file_size(path_))) {
      refuse(path_, "'{}' claims {:.0f} values, more than the file can hold; it is truncated or damaged",
             name, count);
    }
    if (12 * count > static_cast<double>(granted_memory_bytes())) {
      refuse(path_, "'{}' is too large to load whole; save it with -v7.3, which is read a frame at a time",
             name);
    }
    matvar_t* variable = Mat_VarRead(file_.get(), name.c_str());
    if (variable == nullptr) refuse(path_, "'{}' is truncated or damaged; save it again", name);
    return {variable, Mat_VarFree};
  }

  std::unique_lock<std::recursive_mutex> hdf5_lock_ = h5::lock();
  fs::path path_;
  std::unique_ptr<mat_t, int (*)(mat_t*)> file_{nullptr, Mat_Close};
  std::map<std::string, int> ranks_;
  std::map<std::string, Variable> headers_;
  std::optional<h5::Node> hdf5_;
};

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

}  // namespace

DatasetContents read_mat_dataset(const fs::path& path, const std::string& variable) {
  const MatFile file(path);
  std::string name = variable;
  for (const char* known : {"imlow_HDR", "I_low", "data"}) {
    if (name.empty() && file.has(known)) name = known;
  }
  if (name.empty()) name = file.only_stack();
  DatasetContents contents{.path = path, .files = {path}, .amplitude = name == "imlow_HDR"};
  DatasetInfo& info = contents.info;
  info.channels.resize(1);
  info.channels[0].wavelength_m = file.number("wlength");
  if (name == "data" && file.has("metadata")) {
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
  // Not in braces: GCC 12 destroys members twice if a nested initialiser throws.
  contents.stacks.emplace_back().frames = file.frames(name);
  return contents;
}

}  // namespace arcfpm
