#include "agw/pipeline/association_keys.hpp"

#include <algorithm>

namespace limen::agw::pipeline {
namespace {

using Keys = AssociationKeys::Keys;

std::optional<Keys> keys_of(std::uint32_t generation, const dtls::SrtpKeys& made,
                            const srtp::Engine& engine, srtp::Past past) {
  Keys keys{generation, made.local.suite, engine.make_sender(made.local, past).value_or(nullptr),
            engine.make_receiver(made.remote, past).value_or(nullptr)};
  return keys.sender && keys.receiver ? std::optional(std::move(keys)) : std::nullopt;
}

void store(ledger::Cell<SavedKeys>& cell, std::uint32_t generation, const dtls::SrtpKeys& made) {
  SavedKeys saved{generation, static_cast<std::uint32_t>(made.local.suite)};
  std::ranges::copy(made.local.keys.front().key_and_salt.reveal(), saved.local.begin());
  std::ranges::copy(made.remote.keys.front().key_and_salt.reveal(), saved.remote.begin());
  cell.store(saved);
  wipe(&saved, sizeof(saved));
}

std::optional<Keys> load(const ledger::Cell<SavedKeys>& cell, const srtp::Engine& engine) {
  std::optional<SavedKeys> saved = cell.load();
  if (!saved || saved->suite == 0 || saved->suite > kCryptoSuites.size()) {
    return std::nullopt;
  }
  const auto suite = static_cast<CryptoSuite>(saved->suite);
  const auto attribute_of = [&](std::span<const std::uint8_t> room) {
    const SuiteTraits& sizes = traits(suite);
    return SdesAttribute{suite, {{SecretBytes(room.first(sizes.key_size + sizes.salt_size))}}};
  };
  auto keys = keys_of(saved->generation, {attribute_of(saved->local), attribute_of(saved->remote)},
                      engine, srtp::Past::kRequired);
  wipe(&*saved, sizeof(*saved));
  return keys;
}

}  // namespace

void AssociationKeys::resume(const srtp::Engine& engine) {
  for (std::size_t place = 0; saved_ != nullptr && place < places_.size(); ++place) {
    places_[place] = load((*saved_)[place], engine);
    if (!places_[place] && (*saved_)[place].load()) {
      erase(place);
    }
  }
}

bool AssociationKeys::add(std::uint32_t generation, const std::optional<dtls::SrtpKeys>& made,
                          std::optional<std::uint32_t> fallback, const srtp::Engine& engine) {
  const std::size_t place = places_[0] && places_[0]->generation == fallback ? 1 : 0;
  places_[place] =
      made ? keys_of(generation, *made, engine, srtp::Past::kOptional) : Keys{generation};
  if (!places_[place]) {
    erase(place);
    return false;
  }
  if (made && saved_ != nullptr) {
    store((*saved_)[place], generation, *made);
  }
  if (const auto& other = places_[1 - place]; other && other->generation != fallback) {
    erase(1 - place);
  }
  return true;
}

void AssociationKeys::keep_only(std::optional<std::uint32_t> in_force,
                                std::optional<std::uint32_t> fallback) {
  for (std::size_t place = 0; place < places_.size(); ++place) {
    if (const auto& keys = places_[place];
        keys && keys->generation != in_force && keys->generation != fallback) {
      erase(place);
    }
  }
}

const Keys* AssociationKeys::find(std::optional<std::uint32_t> generation) const {
  for (const std::optional<Keys>& keys : places_) {
    if (keys && keys->generation == generation) {
      return &*keys;
    }
  }
  return nullptr;
}

std::vector<std::uint32_t> AssociationKeys::generations() const {
  std::vector<std::uint32_t> found;
  for (const std::optional<Keys>& keys : places_) {
    if (keys) {
      found.push_back(keys->generation);
    }
  }
  std::ranges::sort(found);
  return found;
}

void AssociationKeys::erase(std::size_t place) {
  places_[place].reset();
  if (saved_ != nullptr) {
    (*saved_)[place].clear();
  }
}

}  // namespace limen::agw::pipeline
