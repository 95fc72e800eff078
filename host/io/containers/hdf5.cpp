#include "io/containers/hdf5.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include "io/containers/hdf5_filters.hpp"
#include "support/fail.hpp"
#include "support/files.hpp"
#include "support/numbers.hpp"
#include "support/text.hpp"

namespace arcfpm::h5 {
namespace {

/// The innermost message of HDF5's error stack, which is the one that names the cause.
std::string cause() {
  std::string message = "no reason given";
  const auto take_first = [](unsigned depth, const H5E_error2_t* error, void* out) -> herr_t {
    if (depth == 0 && error->desc != nullptr) *static_cast<std::string*>(out) = error->desc;
    return 0;
  };
  H5Ewalk2(H5E_DEFAULT, H5E_WALK_UPWARD, take_first, &message);
  const std::string marker = "error message = '";
  if (const auto at = message.find(marker); at != std::string::npos)
    return split(message.substr(at + marker.size()), '\'')[0];
  return message;
}

/// OutputFile does the locking, and HDF5's own locks fail on some cluster file systems.
Id access_without_locks() {
  Id access(H5Pcreate(H5P_FILE_ACCESS));
  H5Pset_fapl_sec2(access);
  H5Pset_file_locking(access, false, true);
  return access;
}

Id without_chunk_cache() {
  Id access(H5Pcreate(H5P_DATASET_ACCESS));
  H5Pset_chunk_cache(access, 0, 0, 1);
  return access;
}

Id native(Type type) {
  switch (type) {
    case Type::u8:
      return Id(H5Tcopy(H5T_NATIVE_UINT8));
    case Type::u16:
      return Id(H5Tcopy(H5T_NATIVE_UINT16));
    case Type::i32:
      return Id(H5Tcopy(H5T_NATIVE_INT));
    case Type::f32:
      return Id(H5Tcopy(H5T_NATIVE_FLOAT));
    case Type::f64:
      return Id(H5Tcopy(H5T_NATIVE_DOUBLE));
    case Type::complex64:
      break;
  }
  Id pair(H5Tcreate(H5T_COMPOUND, 2 * sizeof(float)));  // as h5py stores complex numbers
  H5Tinsert(pair, "r", 0, H5T_NATIVE_FLOAT);
  H5Tinsert(pair, "i", sizeof(float), H5T_NATIVE_FLOAT);
  return pair;
}

Id space_of(const Shape& shape) { return Id(H5Screate_simple(length(shape), shape.data(), nullptr)); }

std::int64_t size_of(int descriptor) {
  struct stat status {};
  return fstat(descriptor, &status) == 0 ? status.st_size : 0;
}

}  // namespace

std::unique_lock<std::recursive_mutex> lock() {
  // HDF5's exit handler crashes on a file whose closing failed, as it does on a full disk.
  [[maybe_unused]] static const herr_t no_exit_handler = H5dont_atexit();
  static std::recursive_mutex mutex;
  std::unique_lock guard(mutex);
  H5Eset_auto2(H5E_DEFAULT, nullptr, nullptr);
  [[maybe_unused]] static const bool has_codecs = (register_codecs(), true);
  return guard;
}

Id::Id(hid_t id)
    : id_(new hid_t(id), [](const hid_t* owned) {
        const auto guard = lock();
        if (*owned >= 0) H5Idec_ref(*owned);
        delete owned;
      }) {}

std::string name_from(const std::function<ssize_t(char*, std::size_t)>& get) {
  std::string text(std::max<ssize_t>(0, get(nullptr, 0)), '\0');
  get(text.data(), text.size() + 1);
  return text;
}

bool is_hdf5(const fs::path& path) {
  const File file(path, O_RDONLY);
  std::string signature(8, '\0');
  for (std::uint64_t at = 0; at + signature.size() <= file.size();
       at = std::max<std::uint64_t>(512, 2 * at)) {
    file.read(at, signature.data(), signature.size());
    if (signature == "\x89HDF\r\n\x1a\n") return true;
  }
  return false;
}

Node Node::open(const fs::path& path) {
  require_regular_file(path);
  if (!is_hdf5(path)) refuse(path, "is not an HDF5 file; check that it is the right file");
  const auto guard = lock();
  const Id access = access_without_locks();
  Id id(H5Fopen(path.c_str(), H5F_ACC_RDONLY, access));
  if (id < 0) refuse(path, "is truncated or damaged ({}); copy or export it again", cause());
  Node file(id, path, "");
  if (void* handle = nullptr; H5Fget_vfd_handle(id, H5P_DEFAULT, &handle) >= 0) {
    file.descriptor_ = *static_cast<int*>(handle);
    file.opened_bytes_ = size_of(file.descriptor_);
  }
  return file;
}

Node Node::below(Id id, const std::string& name) const {
  Node node = *this;
  node.id_ = std::move(id);
  node.name_ += "/" + name;
  return node;
}

void Node::require_uncut() const {
  if (opened_bytes_ > 0 && size_of(descriptor_) < opened_bytes_)
    refuse(path_, "was truncated while it was open; copy it again, and open it anew");
}

void Node::require_read(herr_t status) const {
  const std::string why = status < 0 ? cause() : "";
  require_uncut();
  if (status >= 0) return;
  if (const std::string filter = missing_filter(id_); !filter.empty()) {
    refuse(path_,
           "{} needs the HDF5 filter {}; name the folder of its plug-in in HDF5_PLUGIN_PATH, or store it "
           "again with gzip, LZ4, Zstandard or Blosc",
           name_, filter);
  }
  refuse(path_, "{} cannot be read as numbers ({}); it is damaged or of another type, so export it again",
         name_, why);
}

Node Node::create(const fs::path& path) {
  const auto guard = lock();
  const Id access = access_without_locks();
  Node file(Id(H5Fcreate(path.c_str(), H5F_ACC_TRUNC, H5P_DEFAULT, access)), path, "");
  file.written(file.id());
  return file;
}

hid_t Node::written(hid_t status) const {
  if (status < 0)
    fail<Error>("{}: writing failed ({}); free some space or write elsewhere", path_.string(), cause());
  return status;
}

void Node::flush() const {
  const auto guard = lock();
  written(H5Fflush(id_, H5F_SCOPE_LOCAL));
}

bool Node::has(const std::string& name) const {
  const auto guard = lock();
  return H5Lexists(id_, name.c_str(), H5P_DEFAULT) > 0;
}

Node Node::child(const std::string& name) const {
  const auto guard = lock();
  require_uncut();
  if (!has(name)) refuse(path_, "{}/{} is missing; docs/files.md describes the layout", name_, name);
  Id id(H5Oopen(id_, name.c_str(), H5P_DEFAULT));
  if (id < 0) refuse(path_, "{}/{} is damaged ({}); copy or export the file again", name_, name, cause());
  return below(id, name);
}

Node Node::uncached_array(const std::string& name) const {
  const auto guard = lock();
  Id id(H5Dopen2(id_, name.c_str(), without_chunk_cache()));
  return id < 0 ? child(name) : below(id, name);
}

std::map<std::string, Shape> Node::arrays() const {
  const auto guard = lock();
  constexpr std::size_t kMostLinks = 1 << 16;
  std::vector<std::string> names;
  const auto collect = [](hid_t, const char* name, const H5L_info_t*, void* out) -> herr_t {
    auto& found = *static_cast<std::vector<std::string>*>(out);
    found.emplace_back(name);
    return found.size() < kMostLinks ? 0 : 1;
  };
  H5Lvisit(id_, H5_INDEX_NAME, H5_ITER_NATIVE, collect, &names);
  std::map<std::string, Shape> arrays;
  for (const std::string& name : names) {
    const Id id(H5Dopen2(id_, name.c_str(), H5P_DEFAULT));
    const H5T_class_t kind = id < 0 ? H5T_NO_CLASS : H5Tget_class(Id(H5Dget_type(id)));
    if (kind == H5T_INTEGER || kind == H5T_FLOAT) arrays[name] = Node(id, path_, name).shape();
  }
  return arrays;
}

Node Node::make_group(const std::string& name) const {
  const auto guard = lock();
  return below(Id(written(H5Gcreate2(id_, name.c_str(), H5P_DEFAULT, H5P_DEFAULT, H5P_DEFAULT))), name);
}

void Node::copy_to(const std::string& name, const Node& other) const {
  const auto guard = lock();
  other.written(H5Ocopy(id_, name.c_str(), other.id_, name.c_str(), H5P_DEFAULT, H5P_DEFAULT));
}

bool Node::has_attribute(const std::string& name) const {
  const auto guard = lock();
  return H5Aexists(id_, name.c_str()) > 0;
}

Id Node::attribute(const std::string& name) const {
  if (!has_attribute(name))
    refuse(path_, "the attribute '{}' is missing; add it as docs/files.md describes", name);
  Id id(H5Aopen(id_, name.c_str(), H5P_DEFAULT));
  if (H5Sget_simple_extent_npoints(Id(H5Aget_space(id))) != 1)
    refuse(path_, "the attribute '{}' must be a single value", name);
  return id;
}

double Node::number(const std::string& name) const {
  const auto guard = lock();
  double value = 0;
  if (H5Aread(attribute(name), H5T_NATIVE_DOUBLE, &value) < 0)
    refuse(path_, "the attribute '{}' must be a number", name);
  return value;
}

std::string Node::text(const std::string& name) const {
  const auto guard = lock();
  const Id id = attribute(name);
  const Id type(H5Aget_type(id));
  if (H5Tget_class(type) == H5T_STRING && H5Tis_variable_str(type) > 0) {
    char* characters = nullptr;
    if (H5Aread(id, type, static_cast<void*>(&characters)) >= 0) {
      std::string value = characters != nullptr ? characters : "";
      H5free_memory(characters);
      return value;
    }
  } else if (H5Tget_class(type) == H5T_STRING && H5Tget_size(type) < (1U << 24)) {
    std::string value(H5Tget_size(type), '\0');
    if (H5Aread(id, type, value.data()) >= 0) return std::string(trimmed(value.c_str()));
  }
  refuse(path_, "the attribute '{}' must be text", name);
}

void Node::set(const std::string& name, hid_t type, const void* value) const {
  const Id id(
      written(H5Acreate2(id_, name.c_str(), type, Id(H5Screate(H5S_SCALAR)), H5P_DEFAULT, H5P_DEFAULT)));
  written(H5Awrite(id, type, value));
}

void Node::set(const std::string& name, double value) const {
  const auto guard = lock();
  set(name, H5T_NATIVE_DOUBLE, &value);
}

void Node::set(const std::string& name, int value) const {
  const auto guard = lock();
  set(name, H5T_NATIVE_INT, &value);
}

void Node::set(const std::string& name, const std::string& value) const {
  const auto guard = lock();
  const Id type(H5Tcopy(H5T_C_S1));
  H5Tset_size(type, H5T_VARIABLE);
  H5Tset_cset(type, H5T_CSET_UTF8);
  const char* characters = value.c_str();
  set(name, type, static_cast<const void*>(&characters));
}

Shape Node::shape() const {
  const auto guard = lock();
  const Id space(H5Dget_space(id_));
  const int rank = H5Sget_simple_extent_ndims(space);
  if (rank < 0) refuse(path_, "{} must be an array; docs/files.md describes the layout", name_);
  Shape shape(rank);
  H5Sget_simple_extent_dims(space, shape.data(), nullptr);
  return shape;
}

std::vector<double> Node::values() const {
  const auto guard = lock();
  double count = 1;
  for (const hsize_t side : shape()) count *= static_cast<double>(side);
  if (count > 1 << 24)
    refuse(path_, "{} claims {:.0f} values, far too many; is the file damaged?", name_, count);
  std::vector<double> values(static_cast<std::size_t>(count));
  if (count > 0) require_read(H5Dread(id_, H5T_NATIVE_DOUBLE, H5S_ALL, H5S_ALL, H5P_DEFAULT, values.data()));
  return values;
}

Id Node::selection(const Shape& start, const Shape& count) const {
  if (shape().size() != start.size())
    refuse(path_, "{} must have {} axes; docs/files.md describes the layout", name_, start.size());
  Id space(H5Dget_space(id_));
  H5Sselect_hyperslab(space, H5S_SELECT_SET, start.data(), nullptr, count.data(), nullptr);
  return space;
}

std::optional<std::uint64_t> Node::contiguous_offset() const {
  const auto guard = lock();
  // Behind a user block, which MATLAB's files have, HDF5's offsets cannot be relied on.
  hsize_t user_block = 0;
  H5Pget_userblock(Id(H5Fget_create_plist(Id(H5Iget_file_id(id_)))), &user_block);
  const haddr_t offset = H5Dget_offset(id_);
  if (offset == HADDR_UNDEF || user_block != 0 ||
      H5Pget_layout(Id(H5Dget_create_plist(id_))) != H5D_CONTIGUOUS)
    return std::nullopt;
  return offset;
}

fs::path Node::holder() const {
  const auto guard = lock();
  return name_from([&](char* text, std::size_t size) { return H5Fget_name(id_, text, size); });
}

void Node::read_rows(hsize_t first, hsize_t count, Type type, void* data) const {
  auto guard = lock();
  Shape sides = shape();
  ARCFPM_CHECK(first + count <= sides.at(0));
  Shape start(sides.size(), 0);
  start[0] = first;
  sides[0] = count;
  const Id memory_type = native(type);
  const auto offset = contiguous_offset();
  if (!offset || H5Tequal(Id(H5Dget_type(id_)), memory_type) <= 0) return read(start, sides, type, data);
  std::size_t row_bytes = H5Tget_size(memory_type);
  for (std::size_t axis = 1; axis < sides.size(); ++axis) row_bytes *= sides[axis];
  guard.unlock();
  File(holder(), O_RDONLY).read(*offset + first * row_bytes, data, count * row_bytes);
}

void Node::read(const Shape& start, const Shape& count, Type type, void* data) const {
  const auto guard = lock();
  const Id memory_type = native(type);
  const Id memory_space = space_of(count);
  const Id file_space = selection(start, count);
  require_read(H5Dread(id_, memory_type, memory_space, file_space, H5P_DEFAULT, data));
}

void Node::write(const Shape& start, const Shape& count, Type type, const void* data) const {
  const auto guard = lock();
  const Id memory_type = native(type);
  const Id memory_space = space_of(count);
  const Id file_space = selection(start, count);
  written(H5Dwrite(id_, memory_type, memory_space, file_space, H5P_DEFAULT, data));
}

void Node::write_chunk(const Shape& start, std::string_view bytes) const {
  const auto guard = lock();
  written(H5Dwrite_chunk(id_, H5P_DEFAULT, 0, start.data(), bytes.size(), bytes.data()));
}

Node Node::make_array(const std::string& name, Type type, const Shape& shape, const Shape& chunk,
                      bool compress) const {
  const auto guard = lock();
  const Id creation(H5Pcreate(H5P_DATASET_CREATE));
  if (!chunk.empty()) {
    Shape fitted = chunk;
    for (std::size_t i = 0; i < shape.size(); ++i) fitted[i] = std::min(chunk[i], shape[i]);
    H5Pset_chunk(creation, length(fitted), fitted.data());
  }
  if (compress) {
    H5Pset_shuffle(creation);
    H5Pset_deflate(creation, 1);
  }
  // Without a chunk cache a failed write is reported by write(), not swallowed when the array closes.
  const Id access = without_chunk_cache();
  return below(Id(written(H5Dcreate2(id_, name.c_str(), native(type), space_of(shape), H5P_DEFAULT, creation,
                                     access))),
               name);
}

void require_format(const Node& file, const std::string& format, int newest_version) {
  const std::string found = file.text("format");
  if (found != format)
    refuse(file.path(), "its format is '{}' where '{}' is needed; check that it is the right file", found,
           format);
  const double version = file.number("format_version");
  if (!(version >= 1 && version <= newest_version)) {
    refuse(file.path(), "has format_version {}, and this arcfpm reads 1 to {}; upgrade arcfpm", version,
           newest_version);
  }
}

void set_format(const Node& file, const std::string& format, int version) {
  file.set("format", format);
  file.set("format_version", version);
}

}  // namespace arcfpm::h5
