// IT++'s side of peers.py. Reads doubles from FILE, overwrites it with LLRs log P(1)/P(0), and prints the seconds.
//   peer_itpp FILE map|maxlog POINTS NOISE_VAR     the points, then y and H (row by row) of each 4x4 vector
//   peer_itpp FILE ldpc ALIST ITERATIONS           the LLRs of each frame
#include <itpp/itcomm.h>

#include <chrono>
#include <fstream>
#include <iostream>
#include <vector>

using namespace itpp;
using Doubles = std::vector<double>;

template <class Work> static void timed(Work work) {
  auto start = std::chrono::steady_clock::now();
  work();
  std::cout << std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count() << "\n";
}

static Doubles demodulate(const Doubles &input, bool exact, int size, double noise_var) {
  auto *values = reinterpret_cast<const std::complex<double> *>(input.data());
  ND_UQAM modem(4, size);
  for (int layer = 0; layer < 4; layer++)
    modem.set_constellation_points(layer, cvec(values, size), linspace_fixed_step(0, size - 1));
  QLLRvec prior = zeros_i(4 * levels2bits(size)), posterior = prior;
  auto method = exact ? Modulator_ND::FULL_ENUM_LOGMAP : Modulator_ND::FULL_ENUM_MAXLOG;
  Doubles llrs;
  timed([&] {
    for (size_t at = size; at < input.size() / 2; at += 20) {
      modem.demodulate_soft_bits(cvec(values + at, 4), cmat(values + at + 4, 4, 4, true), noise_var, prior, posterior, method);
      for (int j = 0; j < posterior.size(); j++) llrs.push_back(-modem.get_llrcalc().to_double(posterior(j)));
    }
  });
  return llrs;
}

static Doubles decode(const Doubles &input, const std::string &alist, int iterations) {
  LDPC_Parity parity(alist, "alist");
  LDPC_Code code(&parity, nullptr, false);
  code.set_exit_conditions(iterations, true, true);
  Doubles llrs;
  QLLRvec decoded;
  timed([&] {
    for (size_t at = 0; at < input.size(); at += code.get_nvar()) {
      code.bp_decode(code.get_llrcalc().to_qllr(-vec(&input[at], code.get_nvar())), decoded);
      for (int j = 0; j < decoded.size(); j++) llrs.push_back(-decoded(j));
    }
  });
  return llrs;
}

int main(int, char **argv) {
  std::ifstream source(argv[1], std::ios::binary | std::ios::ate);
  Doubles input(source.tellg() / sizeof(double));
  source.seekg(0).read(reinterpret_cast<char *>(input.data()), input.size() * sizeof(double));
  std::string job = argv[2];
  Doubles llrs = job == "ldpc" ? decode(input, argv[3], atoi(argv[4]))
                               : demodulate(input, job == "map", atoi(argv[3]), atof(argv[4]));
  std::ofstream(argv[1], std::ios::binary).write(reinterpret_cast<char *>(llrs.data()), llrs.size() * sizeof(double));
}
