#include "agw/pipeline/saved.hpp"

#include <algorithm>
#include <bit>
#include <ranges>

#include "agw/pipeline/forwarding_plane.hpp"

namespace limen::agw::pipeline {

// A change of size is a change of layout, which needs a new version.
static_assert(sizeof(SavedFlows) == 160 && sizeof(SavedBearer) == 4160);

const ledger::Layout SavedFlows::kLayout{
    "flows", 1, 0, sizeof(SavedFlows),
    [](const void*, const void* cold) { return static_cast<const SavedFlows*>(cold)->intact(); }};

const ledger::Layout SavedBearer::kLayout{
    "bearers", 2, 0, sizeof(SavedBearer), [](const void*, const void* cold) {
      const auto& saved = *static_cast<const SavedBearer*>(cold);
      return std::ranges::all_of(saved.keys | std::views::join, &ledger::Cell<SavedKeys>::intact) &&
             saved.ice.intact() && saved.bundle.intact();
    }};

ledger::Name name_of_port(const Endpoint& local) {
  return ledger::name_of(std::bit_cast<std::array<std::uint8_t, sizeof(local)>>(local));
}

Result<Shelves> Shelves::open(state::Directory& directory, std::size_t max_slots) {
  return ledger::Shelf::open(directory, SavedFlows::kLayout, max_slots).and_then([&](auto opened) {
    return ledger::Shelf::open(directory, SavedBearer::kLayout, max_slots).map([&](auto other) {
      return Shelves{std::move(opened), std::move(other)};
    });
  });
}

}  // namespace limen::agw::pipeline
