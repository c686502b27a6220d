// Times IT++'s sphere decoder on 16-QAM problems.
// Usage: peer_itpp N_TX N_RX COUNT START_RADIUS < y and H as complex64 > points as complex64
// The time per vector goes to standard error.
#include <itpp/itcomm.h>

#include <chrono>
#include <cstdio>
#include <vector>

int main(int argc, char** argv) {
  if (argc != 5) return 2;
  const int n_tx = std::stoi(argv[1]), n_rx = std::stoi(argv[2]), count = std::stoi(argv[3]);
  const double radius = std::stod(argv[4]);

  // IT++ searches real lattices: 16-QAM is two 4-PAM symbols of energy 1.
  std::vector<itpp::vec> ys(count, itpp::vec(2 * n_rx));
  std::vector<itpp::mat> Hs(count, itpp::mat(2 * n_rx, 2 * n_tx));
  std::complex<float> z;
  for (auto& y : ys) {
    for (int r = 0; r < n_rx; ++r) {
      if (std::fread(&z, sizeof z, 1, stdin) != 1) return 1;
      y(r) = std::sqrt(2) * z.real(), y(r + n_rx) = std::sqrt(2) * z.imag();
    }
  }
  for (auto& H : Hs) {
    for (int k = 0; k < n_rx * n_tx; ++k) {
      if (std::fread(&z, sizeof z, 1, stdin) != 1) return 1;
      const int r = k / n_tx, t = k % n_tx;
      H(r, t) = H(r + n_rx, t + n_tx) = z.real();
      H(r + n_rx, t) = z.imag(), H(r, t + n_tx) = -z.imag();
    }
  }

  itpp::ND_UPAM modulator(2 * n_tx, 4);
  std::vector<itpp::QLLRvec> llrs(count);
  const auto began = std::chrono::steady_clock::now();
  for (int k = 0; k < count; ++k)
    modulator.sphere_decoding(ys[k], Hs[k], radius, 1e6, 1.3, llrs[k]);
  const std::chrono::duration<double> spent = std::chrono::steady_clock::now() - began;

  for (const auto& llr : llrs) {
    const itpp::vec x = modulator.modulate_bits(llr < 0) / std::sqrt(2);
    for (int t = 0; t < n_tx; ++t) {
      z = std::complex<double>(x(t), x(t + n_tx));
      std::fwrite(&z, sizeof z, 1, stdout);
    }
  }
  std::fprintf(stderr, "%g\n", spent.count() / count);
}
