// Channel matrices that are read where they lie, such as in the tags of a stream.
#pragma once

#include <complex>
#include <cstdint>
#include <cstring>

#include "bindings/unlocked.h"
#include "bindings/view.h"

namespace mimodet {

struct NotFinite : std::runtime_error {
  NotFinite() : std::runtime_error("a channel matrix holds NaN or infinity") {}
};

// Stands for its parts joined end to end. Each has `size` complex values.
class Scattered {
 public:
  using Value = std::complex<float>;

  // A part is bytes, None if it is missing, or a capsule with the address of memory that `owner`
  // keeps alive. A capsule does not tell its size, so the caller must have checked that.
  Scattered(const py::tuple& parts, size_t size, py::object owner)
      : size_(size), held_(py::make_tuple(parts, owner)) {
    addresses_.reserve(parts.size());
    for (const py::handle part : parts) {
      const void* address = nullptr;
      if (PyCapsule_IsValid(part.ptr(), nullptr)) {
        address = PyCapsule_GetPointer(part.ptr(), nullptr);
      } else if (!part.is_none()) {
        require(PyBytes_Check(part.ptr()) && py::len(part) == size * sizeof(Value),
                "a part has the wrong type or size");
        address = PyBytes_AS_STRING(part.ptr());
      }
      addresses_.push_back(static_cast<const Value*>(address));
    }
  }

  // The address of `count` values from number `first` on, which is below size(). It is null if no
  // one part has them all.
  const Value* find(size_t first, size_t count) const {
    const Value* part = addresses_[first / size_];
    return part && first % size_ + count <= size_ ? part + first % size_ : nullptr;
  }

  // Copies runs of `count` values, by their numbers.
  py::bytes take(const std::vector<size_t>& numbers, size_t count) const {
    require(count > 0 && count <= size_, "a run does not fit a part");
    py::bytes joined(nullptr, numbers.size() * count * sizeof(Value));
    char* to = PyBytes_AS_STRING(joined.ptr());
    for (const size_t number : numbers) {
      const Value* from = number < size() / count ? find(number * count, count) : nullptr;
      require(from, "there is no such run");
      std::memcpy(to, from, count * sizeof(Value));
      to += count * sizeof(Value);
    }
    return joined;
  }

  size_t size() const { return size_ * addresses_.size(); }

  // The numbers of the parts that hold NaN or infinity.
  std::vector<size_t> not_finite(const Stop* stop) const {
    std::vector<size_t> found;
    const Unlocked unlocked(stop);
    for (size_t part = 0; part < addresses_.size(); ++part) {
      if (size_ > 1024 || part % 256 == 0) checkpoint();
      if (addresses_[part] && !finite(addresses_[part])) found.push_back(part);
    }
    return found;
  }

  // Throws NotFinite if there are any in this share of the parts.
  void check(size_t share, size_t shares) const {
    const size_t parts = addresses_.size();
    for (size_t part = parts * share / shares; part < parts * (share + 1) / shares; ++part) {
      if (size_ > 1024) checkpoint();
      if (addresses_[part] && !finite(addresses_[part])) throw NotFinite();
    }
  }

 private:
  // An exponent of all ones carries into the sign bit.
  bool finite(const Value* values) const {
    typedef uint32_t Four __attribute__((vector_size(16)));
    const auto carries = [values](size_t k, size_t count) __attribute__((always_inline)) {
      Four bits = {};
      std::memcpy(&bits, values + k, count * sizeof(Value));
      return (bits & 0x7F800000) + 0x00800000;
    };
    Four all = size_ % 2 ? carries(size_ - 1, 1) : Four{};
    size_t k = 0;
    for (; k + 8 <= size_; k += 8)
      all |= (carries(k, 2) | carries(k + 2, 2)) | (carries(k + 4, 2) | carries(k + 6, 2));
    for (; k + 2 <= size_; k += 2) all |= carries(k, 2);
    return !((all[0] | all[1] | all[2] | all[3]) >> 31);
  }

  const size_t size_;
  const py::tuple held_;
  std::vector<const Value*> addresses_;
};

}  // namespace mimodet
