// Python's arrays as C++ sees them. Bindings check every size, so that no call reads out of bounds.
#pragma once

#include <pybind11/complex.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <array>
#include <stdexcept>
#include <vector>

namespace mimodet {

namespace py = pybind11;

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

// A contiguous array of T, or if T is not const a writable one. It comes through the buffer
// protocol, because pybind11's NumPy support is tied to one major version of NumPy.
template <class T>
class View {
 public:
  explicit View(py::handle array) {
    const int flags = PyBUF_C_CONTIGUOUS | (std::is_const_v<T> ? 0 : PyBUF_WRITABLE);
    if (PyObject_GetBuffer(array.ptr(), &buffer_, flags) != 0) throw py::error_already_set();
    if (sizeof(T) > 1 && buffer_.itemsize != sizeof(T)) {
      PyBuffer_Release(&buffer_);
      throw std::invalid_argument("an array has the wrong type");
    }
  }
  ~View() { PyBuffer_Release(&buffer_); }
  View(const View&) = delete;
  View& operator=(const View&) = delete;

  T* data() const { return static_cast<T*>(buffer_.buf); }
  size_t size() const { return static_cast<size_t>(buffer_.len) / sizeof(T); }
  size_t item_size() const { return static_cast<size_t>(buffer_.itemsize); }
  bool read_only() const { return buffer_.readonly; }

 private:
  Py_buffer buffer_;
};

template <size_t Axes>
std::array<size_t, Axes> shape_of(py::handle array) {
  const auto shape = array.attr("shape").cast<py::tuple>();
  require(shape.size() == Axes, "an array has the wrong number of axes");
  std::array<size_t, Axes> sizes;
  for (size_t axis = 0; axis < Axes; ++axis) {
    sizes[axis] = shape[axis].cast<size_t>();
    require(sizes[axis] || axis == 0, "only an array's first axis may be empty");
  }
  return sizes;
}

template <class T>
std::vector<T> to_vector(py::handle array) {
  const View<const T> view(array);
  return {view.data(), view.data() + view.size()};
}

}  // namespace mimodet
