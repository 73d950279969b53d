#include "alg/security/ipsec/clock_steps.hpp"

#include <cerrno>
#include <cstdint>
#include <ctime>
#include <limits>
#include <system_error>

#include <sys/timerfd.h>
#include <unistd.h>

namespace limen::alg::security::ipsec {

ClockSteps::ClockSteps() : timer_(::timerfd_create(CLOCK_REALTIME, TFD_NONBLOCK | TFD_CLOEXEC)) {
  const itimerspec never{.it_value = {.tv_sec = std::numeric_limits<std::time_t>::max()}};
  if (!timer_ || ::timerfd_settime(timer_.get(), TFD_TIMER_ABSTIME | TFD_TIMER_CANCEL_ON_SET,
                                   &never, nullptr) != 0) {
    throw std::system_error(errno, std::generic_category(), "cannot watch the wall clock");
  }
}

bool ClockSteps::take() {
  std::uint64_t expirations = 0;
  return ::read(timer_.get(), &expirations, sizeof(expirations)) < 0 && errno == ECANCELED;
}

}  // namespace limen::alg::security::ipsec
