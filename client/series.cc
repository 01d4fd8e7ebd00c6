#include "silverback/client/series.h"

#include "silverback/base/series_text.h"

namespace silverback::client {

Series Series::FromProto(const v1::Series& message) {
  return {message.name(), {message.labels().begin(), message.labels().end()}};
}

void Series::ToProto(v1::Series& message) const {
  message.set_name(name);
  message.mutable_labels()->insert(labels.begin(), labels.end());
}

std::string Series::ToString() const { return DescribeSeries(name, labels); }

}  // namespace silverback::client
