#include "store/journal.hpp"

#include <fstream>

#include "fixtures.hpp"

namespace arcfpm::test {
namespace {

using Files = InFolder;

TEST_F(Files, AJournalCutOrCorruptedAnywhereKeepsTheRecordsBefore) {
  const fs::path path = folder / "journal";
  std::vector<std::uintmax_t> ends;
  {
    Journal journal(path, false);
    for (int key = 0; key < 3; ++key) {
      journal.append(
          key, {{{"key", key}}, std::vector<Complex>(4, Complex(1, static_cast<float>(key))), {Complex(2)}});
      ends.push_back(fs::file_size(path));
    }
  }
  for (std::uintmax_t at = 0; at < ends.back(); ++at) {
    for (const bool cut : {true, false}) {
      fs::copy_file(path, folder / "damaged", fs::copy_options::overwrite_existing);
      if (cut) {
        fs::resize_file(folder / "damaged", at);
      } else {
        std::fstream(folder / "damaged").seekp(static_cast<std::streamoff>(at)).put('\xA5');
      }
      const Journal journal(folder / "damaged", true);
      const auto whole = static_cast<int>(std::ranges::upper_bound(ends, at) - ends.begin());
      ASSERT_TRUE(journal.tile_count() == whole ||
                  (!cut && journal.tile_count() == 3 && journal.read(whole, true).notes["key"] == whole))
          << at;
      for (int key = 0; key < whole; ++key)
        ASSERT_EQ(journal.read(key, true).image[3], Complex(1, static_cast<float>(key)));
    }
  }
}

TEST_F(Files, AJournalKeepsPlanesAndShowsTheImageWhereThereAreNone) {
  const auto filled = [](float value) { return std::vector<Complex>(9, value); };
  {
    Journal journal(folder / "journal", false);
    journal.append(0, {Json::object(), filled(1), {Complex(7)}, {filled(2), filled(3)}});
    journal.append(1, {Json::object(), filled(4)});
  }
  const Journal journal(folder / "journal", true);
  EXPECT_EQ(journal.read(0, true).image, filled(1));
  const cv::Rect corner(2, 2, 1, 1);
  EXPECT_EQ(journal.read_part(0, corner, {})(0), Complex(1));
  EXPECT_EQ(journal.read_part(0, corner, 1)(0), Complex(3));
  EXPECT_EQ(journal.read_part(1, corner, 1)(0), Complex(4));
}

}  // namespace
}  // namespace arcfpm::test
