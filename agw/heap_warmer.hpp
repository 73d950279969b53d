#pragma once

#include <cstddef>
#include <cstdlib>
#include <memory>
#include <thread>

namespace limen::agw {

// For a thread that is about to allocate a great deal in a hurry. Its heap grows at once, and
// another thread takes the page faults, which would be a quarter of its time.
class HeapWarmer {
 public:
  explicit HeapWarmer(std::size_t bytes);
  HeapWarmer(const HeapWarmer&) = delete;
  HeapWarmer& operator=(const HeapWarmer&) = delete;
  // Gives what was not needed back to the kernel.
  ~HeapWarmer();

 private:
  using Block = std::unique_ptr<void, decltype(&std::free)>;

  Block last_{nullptr, std::free};  // Or malloc would shrink the heap again.
  std::jthread thread_;
};

}  // namespace limen::agw
