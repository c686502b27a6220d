// The options of each algorithm. The type says which algorithm is meant.
#pragma once

#include <map>
#include <stdexcept>
#include <string>
#include <variant>
#include <vector>

namespace mimodet {

// A model file's sizes and arrays.
struct Network {
  size_t layers, hidden, state;
  std::map<std::string, std::vector<float>> weights;

  const float* array(const std::string& name, size_t size) const {
    const auto found = weights.find(name);
    if (found == weights.end() || found->second.size() != size) {
      throw std::invalid_argument("the array " + name + " is missing or has the wrong size");
    }
    return found->second.data();
  }
};

namespace options {

struct MatchedFilter {};
struct ZeroForcing {};
struct Mmse {
  bool widely_linear;
};
struct MmsePic {
  bool widely_linear;
};
struct DecisionFeedback {};
struct Amp {
  size_t iterations;
};
struct Ep {
  size_t iterations;
  float damping;
};
struct Sdr {
  size_t draws;
};
struct KBest {
  size_t k;
  float clip;
};
struct Sphere {
  size_t max_nodes;
  float clip;
};
struct Exact {};
struct TwoStreams {
  float clip;
};
struct Dense {
  Network network;
};
struct Shared {
  Network network;
};
struct Robust {
  Network network;
};
struct FullyCon {
  Network network;
  float tolerance;
};
struct ListNet {
  Network network;
  size_t k;
  size_t max_nodes;  // for a search where the list has probably failed; 0 for none
};
struct External {};
struct Residuals {};
struct Auto {
  size_t max_nodes;
  std::variant<Ep, Robust> fallback;
  bool fallback_first;
};

}  // namespace options

using Options =
    std::variant<options::MatchedFilter, options::ZeroForcing, options::Mmse, options::MmsePic,
                 options::DecisionFeedback, options::Amp, options::Ep, options::Sdr, options::KBest,
                 options::Sphere, options::Exact, options::TwoStreams, options::Dense,
                 options::Shared, options::Robust, options::FullyCon, options::ListNet,
                 options::External, options::Residuals, options::Auto>;

}  // namespace mimodet
