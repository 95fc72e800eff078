#pragma once

// The compression of HDF5's chunks, undone without plug-ins.

#include <hdf5.h>

#include <cstdint>
#include <span>
#include <string>

namespace arcfpm::h5 {

/// Whether unpack() knows it.
bool is_codec(H5Z_filter_t filter);
/// False unless the chunk is sound and fills `plain` exactly. Needs no lock.
bool unpack(H5Z_filter_t codec, std::span<const std::uint8_t> packed, std::span<std::uint8_t> plain);

/// Teaches the library to read those that it lacks.
void register_codecs();
/// Like "bitshuffle (number 32008)", for a filter of the array that the library lacks; else empty.
std::string missing_filter(hid_t array);

}  // namespace arcfpm::h5
