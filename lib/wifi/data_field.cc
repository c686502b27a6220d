#include "wifi/data_field.h"

#include <array>
#include <cmath>
#include <cstring>

#include "codes/bcjr.h"
#include "runtime/watch.h"

namespace mimodet::wifi {

namespace {

// The scrambler x^7 + x^4 + 1 (17.3.5.5). Since 8 and 127 have no common factor, every seed gives
// the same octets from some place on. SERVICE begins with seven zeros, which show that place.
struct Scrambler {
  static constexpr size_t kPeriod = 127;
  std::array<uint8_t, 2 * kPeriod> octets{};  // twice, so that a period can be read from any place
  std::array<uint8_t, kPeriod + 1> places{};

  constexpr Scrambler() {
    for (unsigned i = 0, state = 1; i < 8 * octets.size(); ++i) {
      const unsigned bit = (state >> 6 ^ state >> 3) & 1;
      state = (state << 1 | bit) & kPeriod, octets[i / 8] |= uint8_t(bit << i % 8);
    }
    for (size_t i = 0; i < kPeriod; ++i) places[octets[i] & kPeriod] = uint8_t(i);
  }

  const uint8_t* period(uint8_t first_octet) const {
    return &octets[places[first_octet & kPeriod]];
  }
  uint8_t at(uint8_t first_octet, size_t i) const {
    return i ? period(first_octet)[i % kPeriod] : 0;
  }
};
constexpr Scrambler kScrambler;

float certain(unsigned bit) { return bit ? HUGE_VALF : -HUGE_VALF; }

class FieldDecoder {
 public:
  void run(const DataField& field, const Decoding& job, const std::string& target) {
    const std::vector<int32_t>& places = *field.places;
    const size_t n_cbps = places.size(), count = field.coded_bits();
    coded_.resize(std::max(coded_.size(), count + kLongestRun));
    bits_.resize(std::max(bits_.size(), field.n_pld));
    deinterleave(places, job.llrs, count);
    field.ldpc ? decode_ldpc(field, job, target) : decode_bcc(field, job, target);
    descramble(job, field.octets());
    for (size_t first = 0; job.feedback && first < count; first += n_cbps) {
      for (size_t i = 0; i < n_cbps; ++i) job.feedback[first + places[i]] = coded_[first + i];
    }
  }

 private:
  static constexpr size_t kLongestRun = 4;

  // The stream parser keeps up to four LLRs together. Without an interleaver they move as one.
  void deinterleave(const std::vector<int32_t>& places, const float* llrs, size_t count) {
    const size_t n_cbps = places.size();
    size_t run = kLongestRun;
    while (!has_runs(places, run)) --run;
    const int32_t* const from = places.data();
    for (size_t first = 0; first < count; first += n_cbps, llrs += n_cbps) {
      float* coded = &coded_[first];
      if (run > 1 && first + n_cbps < count) {  // the last symbol's runs would read past the end
#pragma GCC unroll 4
        for (size_t i = 0; i < n_cbps; i += run)
          std::memcpy(coded + i, llrs + from[i], kLongestRun * sizeof(float));
      } else {
#pragma GCC unroll 8
        for (size_t i = 0; i < n_cbps; ++i) coded[i] = llrs[from[i]];
      }
    }
  }

  static bool has_runs(const std::vector<int32_t>& places, size_t run) {
    if (places.size() % run) return false;
    for (size_t first = 0; first < places.size(); first += run) {
      for (size_t i = 1; i < run; ++i) {
        if (places[first + i] != places[first] + int32_t(i)) return false;
      }
    }
    return true;
  }

  void descramble(const Decoding& job, size_t count) const {
    const uint8_t *bits = bits_.data(), *known = job.known;
    uint8_t* octets = job.octets;
    if (!(known && known[0])) octets[0] = packed(bits);
    const uint8_t* sequence = kScrambler.period(octets[0]);
    for (size_t first = 0; first < count; first += Scrambler::kPeriod) {
      const size_t end = std::min(first + Scrambler::kPeriod, count);
      for (size_t i = std::max<size_t>(first, 1); i < end; ++i) {
        if (!(known && known[i])) octets[i] = packed(bits + 8 * i) ^ sequence[i - first];
      }
    }
  }

  static uint8_t packed(const uint8_t* bits) {
    uint64_t eight = 0;
#pragma GCC unroll 8
    for (size_t b = 0; b < 8; ++b) eight |= uint64_t(bits[b]) << 8 * b;
    return uint8_t(eight * 0x0102040810204080 >> 56);
  }

  // Calls use(i, bit) for each of `count` scrambled bits from `first` on that is known.
  template <class Use>
  static void known_bits(const DataField& field, const Decoding& job, size_t first, size_t count,
                         Use use) {
    const size_t end = job.known ? std::min(first + count, 8 * field.octets()) : 0;
    for (size_t i = first; i < end; ++i) {
      if (!job.known[i / 8]) continue;
      use(i - first, (job.octets[i / 8] ^ kScrambler.at(job.octets[0], i / 8)) >> i % 8 & 1u);
    }
  }

  // The feedback takes the place of `coded_`. The pad bits after the tail get none.
  void decode_bcc(const DataField& field, const Decoding& job, const std::string& target) {
    const Convolutional& code = *field.bcc;
    viterbi(code, field.n_pld, 1, coded_.data(), bits_.data(), target);
    if (!job.feedback) return;
    bcjr(code, field.n_pld, coded_.data(), target);
    std::fill(coded_.begin() + code.coded_bits(field.n_pld), coded_.begin() + field.coded_bits(),
              0.0f);
    // A coded bit is known where the encoder's whole register is.
    size_t state = 0, run = 0, next = 0;
    known_bits(field, job, 0, field.n_pld, [&](size_t i, unsigned bit) {
      state = state >> 1 | size_t(bit) << code.kMemory, run = i == next ? run + 1 : 1, next = i + 1;
      if (run <= code.kMemory) return;
      size_t at = code.coded_bits(i - code.kMemory), turn = 2 * i % code.sent.size();
      for (const unsigned generator : {code.kGeneratorA, code.kGeneratorB}) {
        if (code.sent[turn++]) coded_[at++] = certain(__builtin_parityl(state & generator));
      }
    });
  }

  // Undoes shortening, puncturing and repetition (19.3.11.7.5), a codeword at a time.
  void decode_ldpc(const DataField& field, const Decoding& job, const std::string& target) {
    const size_t n = field.ldpc->n, k = field.k;
    word_.resize(n), extrinsic_.resize(n), decided_.resize(n);
    float* received = coded_.data();
    for (size_t w = 0, first = 0; w < field.n_cw; ++w) {
      checkpoint(100 * n);
      const auto share = [&](size_t all) { return all / field.n_cw + (w < all % field.n_cw); };
      const size_t data = k - share(field.n_shrt), kept = data + n - k - share(field.n_punc);
      const size_t sent = kept + share(field.n_rep);
      const auto place = [&](size_t i) { return i %= kept, i < data ? i : i - data + k; };
      std::fill(std::copy_n(received, data, word_.data()), &word_[k], certain(0));
      std::fill(std::copy(received + data, received + kept, &word_[k]), word_.data() + n, 0.0f);
      for (size_t i = kept; i < sent; ++i) word_[place(i)] += received[i];
      known_bits(field, job, first, data, [&](size_t i, unsigned bit) { word_[i] = certain(bit); });

      uint8_t valid;
      const bool soft = job.feedback;
      field.ldpc->decode({1, kIterations, soft, word_.data(), decided_.data(), &valid,
                          soft ? extrinsic_.data() : nullptr},
                         target);
      std::copy_n(decided_.data(), data, &bits_[first]);
      for (size_t i = 0; soft && i < sent; ++i) {
        const size_t at = i < data ? i : place(i);
        received[i] = valid ? certain(decided_[at]) : word_[at] - received[i] + extrinsic_[at];
      }
      received += sent, first += data;
    }
  }

  static constexpr size_t kIterations = 30;
  std::vector<float> coded_, word_, extrinsic_;
  std::vector<uint8_t> bits_, decided_;
};

}  // namespace

void decode(const DataField& field, const Decoding& job, const std::string& target) {
  thread_local FieldDecoder decoder;
  decoder.run(field, job, target);
}

}  // namespace mimodet::wifi
