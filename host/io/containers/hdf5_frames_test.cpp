#include "io/containers/hdf5_frames.hpp"

#include "fixtures.hpp"

namespace arcfpm::test {
namespace {

using Hdf5Frames = InFolder;

/// With edge chunks that are left unfiltered, which h5py cannot write; tests/python has the other layouts.
TEST_F(Hdf5Frames, AnyAreaOfARandomLayoutIsWhatTheLibraryReads) {
  cv::RNG random(7);
  const h5::Shape shape{5, 21, 26};
  cv::Mat1w values(5 * 21, 26);
  random.fill(values, cv::RNG::UNIFORM, 0, 4096);
  for (int trial = 0; trial < 48; ++trial) {
    const auto guard = h5::lock();
    {
      const h5::Node file = h5::Node::create(folder / "a.h5");
      const h5::Shape chunk =
          h5::shape_of(random.uniform(1, 6), random.uniform(1, 22), random.uniform(1, 27));
      const h5::Id creation(H5Pcreate(H5P_DATASET_CREATE));
      H5Pset_chunk(creation, 3, chunk.data());
      if (trial % 3 == 0) H5Pset_shuffle(creation);
      if (trial % 4 != 0) H5Pset_deflate(creation, 1);
      if (trial % 3 == 1) H5Pset_shuffle(creation);
      if (trial / 4 % 2 == 1) H5Pset_chunk_opts(creation, H5D_CHUNK_DONT_FILTER_PARTIAL_CHUNKS);
      const h5::Id array(H5Dcreate2(file.id(), "a", H5T_NATIVE_UINT16,
                                    h5::Id(H5Screate_simple(3, shape.data(), nullptr)), H5P_DEFAULT, creation,
                                    H5P_DEFAULT));
      ASSERT_GE(H5Dwrite(array, H5T_NATIVE_UINT16, H5S_ALL, H5S_ALL, H5P_DEFAULT, values.data), 0);
    }
    const FrameSource frames = hdf5_frames(h5::Node::open(folder / "a.h5").child("a"));
    for (int frame = 0; frame < frames.count; ++frame) {
      const cv::Rect area(cv::Point(random.uniform(0, 10), random.uniform(0, 10)),
                          cv::Point(random.uniform(10, 27), random.uniform(10, 22)));
      EXPECT_EQ(cv::norm(frames.read(frame, area), values(area + cv::Point(0, 21 * frame))), 0) << trial;
    }
  }
}

}  // namespace
}  // namespace arcfpm::test
