#pragma once

#include <array>
#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "agw/dtls/association.hpp"
#include "agw/pipeline/saved.hpp"
#include "agw/srtp/engine.hpp"

namespace limen::agw::pipeline {

// The crypto contexts of one component's verified associations: that in force, and its fallback.
// Each has a saved cell of its own, so a kill at any moment loses neither.
class AssociationKeys {
 public:
  // Fax has only the generation.
  struct Keys {
    std::uint32_t generation = 0;
    std::optional<CryptoSuite> suite;
    std::shared_ptr<srtp::Sender> sender;
    std::shared_ptr<srtp::Receiver> receiver;
  };

  AssociationKeys() = default;
  explicit AssociationKeys(SavedAssociations& saved) : saved_(&saved) {}

  // Takes up what an earlier process saved, but no keys whose packet indexes are lost.
  void resume(const srtp::Engine& engine);
  // Takes the place of any but the fallback's. False if the engine refuses the keys.
  [[nodiscard]] bool add(std::uint32_t generation, const std::optional<dtls::SrtpKeys>& made,
                         std::optional<std::uint32_t> fallback, const srtp::Engine& engine);
  void keep_only(std::optional<std::uint32_t> in_force, std::optional<std::uint32_t> fallback);

  [[nodiscard]] const Keys* find(std::optional<std::uint32_t> generation) const;
  // In rising order.
  [[nodiscard]] std::vector<std::uint32_t> generations() const;

 private:
  void erase(std::size_t place);

  SavedAssociations* saved_ = nullptr;
  std::array<std::optional<Keys>, 2> places_;
};

}  // namespace limen::agw::pipeline
