#pragma once

#include "silverback/query/promql/syntax.h"
#include "silverback/query/promql/vector.h"

namespace silverback::query::promql {

// An arithmetic operator, a trim or a comparison, applied to rows. It replaces the row of one
// operand with the result.
class Arithmetic {
 public:
  // `replaces_left` says which operand that is.
  Arithmetic(const Expression& binary, bool replaces_left);

  // A trim, and a comparison without `bool`, give values of the same metric.
  bool keeps_names() const { return filters_ || IsTrim(op_); }
  // Returns an operator that has a result wherever this one takes a pair of values, even if it then
  // filters them out.
  Arithmetic WithoutFilter() const;

  Status operator()(ConstRow other, const HistogramRow& other_histograms, Worker& worker, Row out,
                    HistogramRow& histograms) const;
  // Applies it to each series of `vector`, with a scalar as the other operand.
  void ToVector(Rows scalar, Vector& vector) const;

 private:
  struct Operand {
    double number;
    const FloatHistogram* histogram;
  };

  // `out` may be either input.
  void OfFloats(ConstRow left, ConstRow right, Row out) const;
  // Returns whether there is a result that is a histogram, and puts it in the scratch result. If
  // there is none, `number` is the result, or kAbsent.
  bool OfAnyKinds(Operand left, Operand right, HistogramScratch& scratch, Notices& notices,
                  double& number) const;

  Operator op_;
  bool filters_;      // A comparison without `bool` filters.
  bool keeps_right_;  // A filter keeps the vector's value, and of two vectors the left one's.
  bool replaces_left_;
};

}  // namespace silverback::query::promql
