#pragma once

#include "common/socket.hpp"

namespace limen::alg::security::ipsec {

// Tells when the wall clock has been set, or the machine has slept.
class ClockSteps {
 public:
  ClockSteps();  // Throws if the kernel gives no timer.

  // Whether that has happened since the last call.
  [[nodiscard]] bool take();
  // Readable until then.
  [[nodiscard]] int descriptor() const { return timer_.get(); }

 private:
  UniqueFd timer_;
};

}  // namespace limen::alg::security::ipsec
