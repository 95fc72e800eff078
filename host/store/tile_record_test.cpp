#include "store/tile_record.hpp"

#include "fixtures.hpp"
#include "store/journal.hpp"

namespace arcfpm::test {
namespace {

using ::testing::HasSubstr;
using ::testing::ThrowsMessage;

using TileRecords = InFolder;

TEST_F(TileRecords, KeepTheirStoredFormAndNameDamage) {
  const Record record = to_record(
      {.status = TileStatus::retried, .digest = 7, .history = {0.5F, 0.25F}, .held_out_misfit = 0.125});
  EXPECT_THAT(dump_json(record.notes),
              ::testing::StartsWith(R"({"status":1,"digest":7,"history":[0.5,0.25],"zernike":[0.0,)"));
  Journal journal(folder / "journal", false);
  journal.append(0, record);
  journal.append(1, {{{"status", 0}}});
  EXPECT_EQ(to_record(read_tile(journal, 0, true)).notes, record.notes);
  EXPECT_THAT([&] { read_tile(journal, 1, true); },
              ThrowsMessage<InputError>(HasSubstr("tile 1 is damaged")));
  EXPECT_THAT([&] { read_tile(journal, kLayoutKey, true); },
              ThrowsMessage<Error>(HasSubstr("a bug in arcfpm")));
}

}  // namespace
}  // namespace arcfpm::test
