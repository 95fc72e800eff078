#pragma once

#include <hdf5.h>

#include <complex>
#include <cstdint>
#include <filesystem>
#include <functional>
#include <map>
#include <memory>
#include <mutex>
#include <optional>
#include <string>
#include <vector>

namespace arcfpm::h5 {

using Shape = std::vector<hsize_t>;

template <class... Sizes>
Shape shape_of(Sizes... sizes) {
  return {static_cast<hsize_t>(sizes)...};
}

/// HDF5 is not thread-safe as most systems build it. Node takes this lock; direct callers must too.
[[nodiscard]] std::unique_lock<std::recursive_mutex> lock();

/// Any HDF5 identifier, released with its last copy.
class Id {
 public:
  explicit Id(hid_t id = -1);
  operator hid_t() const { return *id_; }

 private:
  std::shared_ptr<const hid_t> id_;
};

enum class Type { u8, u16, i32, f32, f64, complex64 };

template <class T>
constexpr Type type_of() {
  if constexpr (std::is_same_v<T, std::uint8_t>)
    return Type::u8;
  else if constexpr (std::is_same_v<T, std::uint16_t>)
    return Type::u16;
  else if constexpr (std::is_same_v<T, int>)
    return Type::i32;
  else if constexpr (std::is_same_v<T, float>)
    return Type::f32;
  else if constexpr (std::is_same_v<T, double>)
    return Type::f64;
  else {
    static_assert(std::is_same_v<T, std::complex<float>>);
    return Type::complex64;
  }
}

/// From one of HDF5's functions that give a name's length first.
std::string name_from(const std::function<ssize_t(char*, std::size_t)>& get);

bool is_hdf5(const std::filesystem::path& path);

/// A file, group or array. A failed read throws InputError and a failed write Error.
class Node {
 public:
  static Node open(const std::filesystem::path& path);
  static Node create(const std::filesystem::path& path);
  /// Makes sure that all was written. Call it on a file before it gets its name.
  void flush() const;
  /// HDF5 reads zeros past the end of a file that was cut after it was opened. Node's own reads call this.
  void require_uncut() const;

  [[nodiscard]] bool has(const std::string& name) const;
  [[nodiscard]] Node child(const std::string& name) const;
  /// An array whose reads fetch only what they ask for, and not whole chunks.
  [[nodiscard]] Node uncached_array(const std::string& name) const;
  /// The arrays of real numbers below this group, by names like "scan/images".
  [[nodiscard]] std::map<std::string, Shape> arrays() const;
  [[nodiscard]] Node make_group(const std::string& name) const;
  void copy_to(const std::string& name, const Node& other) const;

  [[nodiscard]] bool has_attribute(const std::string& name) const;
  [[nodiscard]] double number(const std::string& name) const;
  [[nodiscard]] std::string text(const std::string& name) const;
  void set(const std::string& name, double value) const;
  void set(const std::string& name, int value) const;
  void set(const std::string& name, const std::string& value) const;

  [[nodiscard]] Shape shape() const;
  /// All of a small array.
  [[nodiscard]] std::vector<double> values() const;
  /// Where an array lies in one piece in its file, if it does.
  [[nodiscard]] std::optional<std::uint64_t> contiguous_offset() const;
  /// The file that holds it, which a link makes another than path().
  [[nodiscard]] std::filesystem::path holder() const;
  /// Whole entries of the first axis. Those that are stored plainly are read without the lock, so that
  /// threads read side by side.
  void read_rows(hsize_t first, hsize_t count, Type type, void* data) const;
  void read(const Shape& start, const Shape& count, Type type, void* data) const;
  void write(const Shape& start, const Shape& count, Type type, const void* data) const;
  /// A whole chunk, as the array's filters would have left it.
  void write_chunk(const Shape& start, std::string_view bytes) const;
  /// An array without `chunk` is contiguous.
  [[nodiscard]] Node make_array(const std::string& name, Type type, const Shape& shape,
                                const Shape& chunk = {}, bool compress = false) const;
  template <class T>
  void put(const std::string& name, const Shape& shape, const T* data) const {
    make_array(name, type_of<T>(), shape).write(Shape(shape.size(), 0), shape, type_of<T>(), data);
  }

  [[nodiscard]] hid_t id() const { return id_; }
  [[nodiscard]] const std::filesystem::path& path() const { return path_; }
  [[nodiscard]] const std::string& name() const { return name_; }

 private:
  Node(Id id, std::filesystem::path path, std::string name)
      : id_(std::move(id)), path_(std::move(path)), name_(std::move(name)) {}
  [[nodiscard]] Node below(Id id, const std::string& name) const;
  void require_read(herr_t status) const;
  [[nodiscard]] Id attribute(const std::string& name) const;
  [[nodiscard]] Id selection(const Shape& start, const Shape& count) const;
  void set(const std::string& name, hid_t type, const void* value) const;
  hid_t written(hid_t status) const;  // NOLINT(modernize-use-nodiscard): it throws on failure

  Id id_;
  std::filesystem::path path_;
  std::string name_;
  /// The file that was opened for reading, which keeps the descriptor alive, and its size then.
  Id file_ = id_;
  int descriptor_ = -1;
  std::int64_t opened_bytes_ = 0;
};

/// Checks the `format` and `format_version` attributes of one of our files.
void require_format(const Node& file, const std::string& format, int newest_version);
void set_format(const Node& file, const std::string& format, int version);

}  // namespace arcfpm::h5
