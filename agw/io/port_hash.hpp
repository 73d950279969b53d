#pragma once

#include <cstddef>

#include "common/address.hpp"

namespace limen::agw::io {

// For connection addresses, which are many ports on few addresses.
struct PortHash {
  std::size_t operator()(const Endpoint& local) const noexcept { return local.port; }
};

}  // namespace limen::agw::io
