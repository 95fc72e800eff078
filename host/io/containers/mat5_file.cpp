#include <fcntl.h>
#include <matio.h>

#include "io/containers/array_file.hpp"
#include "io/containers/hdf5.hpp"
#include "io/containers/limits.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm {
namespace {

using Variable = std::shared_ptr<matvar_t>;

/// Empty for what is not an array of real numbers.
std::optional<ArrayLayout> layout_of(const matvar_t& variable) {
  const matio_classes kind = variable.class_type;
  if (kind < MAT_C_DOUBLE || kind > MAT_C_UINT64 || variable.isComplex != 0 || variable.dims == nullptr)
    return std::nullopt;
  const bool is_unsigned =
      kind == MAT_C_UINT8 || kind == MAT_C_UINT16 || kind == MAT_C_UINT32 || kind == MAT_C_UINT64;
  return ArrayLayout{{variable.dims, variable.dims + variable.rank},
                     {kind <= MAT_C_SINGLE ? SampleType::floating
                      : is_unsigned        ? SampleType::unsigned_integer
                                           : SampleType::signed_integer,
                      static_cast<int>(Mat_SizeOfClass(kind))},
                     true};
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

class Mat5Arrays final : public ArrayFile {
 public:
  explicit Mat5Arrays(fs::path path) : path_(std::move(path)) {
    Mat_LogInitFunc("arcfpm", [](int, auto*) {});
    file_.reset(Mat_Open(path_.c_str(), MAT_ACC_RDONLY));
    if (!file_) refuse(path_, "is not a MATLAB or HDF5 file, or is truncated; save it again");
    if (Mat_GetVersion(file_.get()) == MAT_FT_MAT5) require_whole_elements(path_);
    while (const Variable header{Mat_VarReadNextInfo(file_.get()), Mat_VarFree}) {
      if (header->name == nullptr) break;
      list(*header, header->name, values_[header->name]);
    }
  }

  [[nodiscard]] cv::Mat1d numbers(const std::string& name) const override {
    if (!has(name) || arrays.at(name).size() != 2) return {};
    const auto [variable, layout] = load(name);
    if (layout.bytes() == 0 || layout.bytes() > 1 << 24) return {};
    const cv::Mat1b bytes(static_cast<int>(layout.sides[1]),
                          static_cast<int>(layout.sides[0]) * layout.type.bytes,
                          static_cast<std::uint8_t*>(variable->data));
    if (variable->class_type == MAT_C_DOUBLE)
      return cv::Mat(bytes.rows, static_cast<int>(layout.sides[0]), CV_64F, bytes.data).clone();
    return decode_samples(bytes.clone(), layout.type);
  }

  [[nodiscard]] FrameSource frames(const std::string& name, std::optional<FrameAxis> axis) const override {
    frames_extent(path_, arrays.at(name), axis.value_or(FrameAxis::last));
    const auto [variable, layout] = load(name);
    return array_frames(path_, variable->data, layout, axis.value_or(FrameAxis::last));
  }

 private:
  /// Adds to `values` the count of all numbers within the variable.
  void list(matvar_t& variable, const std::string& name, double& values) {
    if (const auto layout = layout_of(variable)) {
      arrays[name] = layout->sides;
      values += layout->bytes() / layout->type.bytes;
    }
    constexpr int kMostDepth = 8;
    if (variable.class_type != MAT_C_STRUCT || variable.data == nullptr ||
        std::ranges::count(name, '.') >= kMostDepth ||
        !std::all_of(variable.dims, variable.dims + variable.rank,
                     [](std::size_t side) { return side == 1; }))
      return;
    for (unsigned i = 0; i < Mat_VarGetNumberOfFields(&variable); ++i) {
      if (matvar_t* field = Mat_VarGetStructFieldByIndex(&variable, i, 0))
        list(*field, name + "." + Mat_VarGetStructFieldnames(&variable)[i], values);
    }
  }

  /// A field is loaded with its whole struct, which is kept for the next field.
  [[nodiscard]] std::pair<Variable, ArrayLayout> load(const std::string& name) const {
    const std::vector<std::string> names = split(name, '.');
    const double count = values_.contains(names[0]) ? values_.at(names[0]) : 0;
    if (count > kMaxCompression * static_cast<double>(fs::file_size(path_))) {
      refuse(path_, "'{}' claims {:.0f} values, more than the file can hold; it is truncated or damaged",
             name, count);
    }
    if (!loaded_ || loaded_->name != names[0]) {
      loaded_.reset();
      require_room(path_, 12 * count, "save it with -v7.3, which is read a frame at a time");
      loaded_.reset(Mat_VarRead(file_.get(), names[0].c_str()), Mat_VarFree);
    }
    matvar_t* at = loaded_.get();
    for (std::size_t i = 1; i < names.size() && at != nullptr; ++i)
      at = Mat_VarGetStructFieldByName(at, names[i].c_str(), 0);
    const auto layout = at != nullptr ? layout_of(*at) : std::nullopt;
    if (!layout || layout->bytes() != static_cast<double>(at->nbytes) ||
        (at->nbytes > 0 && at->data == nullptr))
      refuse(path_, "'{}' is truncated or damaged; save it again", name);
    return {Variable(loaded_, at), *layout};
  }

  fs::path path_;
  std::unique_ptr<mat_t, int (*)(mat_t*)> file_{nullptr, Mat_Close};
  /// By variable.
  std::map<std::string, double> values_;
  mutable Variable loaded_;
};

}  // namespace

std::unique_ptr<ArrayFile> open_mat5(const fs::path& path) {
  // matio would try HDF5 on a damaged file.
  const auto guard = h5::lock();
  return std::make_unique<Mat5Arrays>(path);
}

}  // namespace arcfpm
