#include "io/containers/hdf5_filters.hpp"

#include <blosc.h>
#include <libdeflate.h>
#include <lz4.h>
#include <zstd.h>
extern "C" {
#include <lzf.h>
}

#include <algorithm>
#include <cstring>

#include "io/containers/hdf5.hpp"
#include "io/containers/limits.hpp"

namespace arcfpm::h5 {
namespace {

using Packed = std::span<const std::uint8_t>;
using Plain = std::span<std::uint8_t>;

// Their numbers in The HDF Group's register.
constexpr H5Z_filter_t kLzf = 32000;
constexpr H5Z_filter_t kBlosc = 32001;
constexpr H5Z_filter_t kLz4 = 32004;
constexpr H5Z_filter_t kZstd = 32015;
constexpr std::array<std::pair<H5Z_filter_t, const char*>, 4> kUnread{
    {{307, "bzip2"}, {32008, "bitshuffle"}, {32013, "ZFP"}, {32026, "Blosc2"}}};

/// Gives 0 and leaves nothing if `bytes` is too short.
std::uint64_t take_big_endian(Packed& bytes, std::size_t count) {
  std::uint64_t number = 0;
  for (std::size_t i = 0; i < count && count <= bytes.size(); ++i) number = number << 8 | bytes[i];
  bytes = bytes.subspan(std::min(count, bytes.size()));
  return number;
}

/// After the whole size and that of a block, each block follows its own. One that did not shrink is plain.
bool unpack_lz4(Packed packed, Plain plain) {
  if (take_big_endian(packed, 8) != plain.size()) return false;
  const std::size_t block = take_big_endian(packed, 4);
  while (!plain.empty()) {
    const std::size_t wanted = std::min(block, plain.size());
    const std::size_t stored = take_big_endian(packed, 4);
    if (wanted == 0 || stored > packed.size()) return false;
    if (stored == wanted) {
      std::memcpy(plain.data(), packed.data(), wanted);
    } else if (LZ4_decompress_safe(reinterpret_cast<const char*>(packed.data()),
                                   reinterpret_cast<char*>(plain.data()), static_cast<int>(stored),
                                   static_cast<int>(wanted)) != static_cast<int>(wanted)) {
      return false;
    }
    packed = packed.subspan(stored);
    plain = plain.subspan(wanted);
  }
  return true;
}

/// What a chunk says that it holds, or 0.
std::uint64_t plain_size(H5Z_filter_t codec, Packed packed) {
  if (codec == kLz4) return take_big_endian(packed, 8);
  if (codec == kZstd) return ZSTD_getFrameContentSize(packed.data(), packed.size());
  std::size_t size = 0;
  return blosc_cbuffer_validate(packed.data(), packed.size(), &size) == 0 ? size : 0;
}

template <H5Z_filter_t Codec>
std::size_t filter(unsigned flags, std::size_t count, const unsigned* parameters, std::size_t bytes,
                   std::size_t* capacity, void** buffer) {
  if ((flags & H5Z_FLAG_REVERSE) == 0) return 0;
  const Packed packed(static_cast<const std::uint8_t*>(*buffer), bytes);
  // LZF's chunks do not say it, but its third parameter does.
  const std::uint64_t size = Codec != kLzf ? plain_size(Codec, packed) : count > 2 ? parameters[2] : 0;
  if (size == 0 || static_cast<double>(size) > sizeof(float) * kMaxFramePixels) return 0;
  void* chunk = H5allocate_memory(size, false);
  const bool sound = chunk != nullptr && unpack(Codec, packed, {static_cast<std::uint8_t*>(chunk), size});
  if (sound) {
    std::swap(chunk, *buffer);
    *capacity = size;
  }
  H5free_memory(chunk);
  return sound ? size : 0;
}

constexpr std::array<H5Z_class2_t, 4> kCodecs{
    {{H5Z_CLASS_T_VERS, kLzf, 0, 1, "lzf", nullptr, nullptr, filter<kLzf>},
     {H5Z_CLASS_T_VERS, kBlosc, 0, 1, "blosc", nullptr, nullptr, filter<kBlosc>},
     {H5Z_CLASS_T_VERS, kLz4, 0, 1, "lz4", nullptr, nullptr, filter<kLz4>},
     {H5Z_CLASS_T_VERS, kZstd, 0, 1, "zstd", nullptr, nullptr, filter<kZstd>}}};

}  // namespace

bool is_codec(H5Z_filter_t filter) {
  return filter == H5Z_FILTER_DEFLATE || std::ranges::count(kCodecs, filter, &H5Z_class2_t::id) > 0;
}

bool unpack(H5Z_filter_t codec, Packed packed, Plain plain) {
  if (packed.empty() || plain.empty()) return false;
  switch (codec) {
    case kLzf:
      return lzf_decompress(packed.data(), packed.size(), plain.data(), plain.size()) == plain.size();
    case kLz4:
      return unpack_lz4(packed, plain);
    case kZstd:
      return ZSTD_decompress(plain.data(), plain.size(), packed.data(), packed.size()) == plain.size();
    case kBlosc:
      return plain_size(codec, packed) == plain.size() &&
             std::cmp_equal(blosc_decompress_ctx(packed.data(), plain.data(), plain.size(), 1), plain.size());
    default:
      thread_local const std::unique_ptr<libdeflate_decompressor, decltype(&libdeflate_free_decompressor)>
          inflater(libdeflate_alloc_decompressor(), libdeflate_free_decompressor);
      return libdeflate_zlib_decompress(inflater.get(), packed.data(), packed.size(), plain.data(),
                                        plain.size(), nullptr) == LIBDEFLATE_SUCCESS;
  }
}

void register_codecs() {
  for (const H5Z_class2_t& codec : kCodecs) {
    // A program that shares the library with us may have its own, which can also write.
    if (H5Zfilter_avail(codec.id) <= 0) H5Zregister(&codec);
  }
}

std::string missing_filter(hid_t array) {
  const Id creation(H5Dget_create_plist(array));
  for (int i = 0; i < H5Pget_nfilters(creation); ++i) {
    const H5Z_filter_t used = H5Pget_filter2(creation, i, nullptr, nullptr, nullptr, 0, nullptr, nullptr);
    if (H5Zfilter_avail(used) > 0) continue;
    const auto known = std::ranges::find(kUnread, used, &std::pair<H5Z_filter_t, const char*>::first);
    return known != kUnread.end() ? fmt::format("{} (number {})", known->second, used)
                                  : fmt::format("number {}", used);
  }
  return "";
}

}  // namespace arcfpm::h5
