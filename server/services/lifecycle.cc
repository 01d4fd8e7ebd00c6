#include "silverback/server/services/lifecycle.h"

#include <utility>

#include "silverback/server/data_store.h"

namespace silverback::server {

Lifecycle::Lifecycle(bool is_in_cluster) : is_in_cluster_(is_in_cluster) {}

Lifecycle::~Lifecycle() = default;

void Lifecycle::FinishStart(std::unique_ptr<DataStore> store) {
  owned_store_ = std::move(store);
  store_ = owned_store_.get();
}

Status Lifecycle::CheckServing() const {
  if (stopping_) return Error(StatusCode::kUnavailable, "the server is stopping");
  return CheckStarted();
}

Status Lifecycle::CheckReady() const {
  SB_RETURN_IF_ERROR(CheckServing());
  return owned_store_->readiness();
}

StatusOr<DataStore*> Lifecycle::store() const {
  DataStore* store = store_;
  if (store != nullptr) return store;
  return Error(StatusCode::kUnavailable, "the server is starting: it is reading its data folder{}",
               is_in_cluster_ ? ", or waiting for the brokers" : "");
}

}  // namespace silverback::server
