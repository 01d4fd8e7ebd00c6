#include "silverback/server/config/settings_file.h"
#include "silverback/server/grpc/conversions.h"
#include "silverback/server/grpc/handlers.h"

namespace silverback::server::rpc {
namespace {

void PolicyToProto(const storage::Policy& policy, v1::Policy& message) {
  message.set_match(policy.match);
  if (policy.keep_ms != storage::kForever) message.set_keep_ms(policy.keep_ms);
  if (policy.codec) message.mutable_codec()->assign(policy.codec->name());
  for (const storage::TierPolicy& tier : policy.tiers) {
    v1::Policy::Rollup& rollup = *message.add_rollups();
    rollup.set_step_ms(tier.step_ms);
    if (tier.keep_ms != storage::kForever) rollup.set_keep_ms(tier.keep_ms);
    for (const std::string_view name : AggregateNames(tier)) rollup.add_aggregates()->assign(name);
  }
  if (!policy.lossy) return;
  v1::Policy::Lossy& lossy = *message.mutable_lossy();
  lossy.set_after_ms(policy.lossy->after_ms);
  lossy.mutable_codec()->assign(policy.lossy->codec->name);
  lossy.set_max_error(policy.lossy->bound.ToString());
}

void EffectToProto(const storage::PolicyEffect& effect, v1::PolicyEffect& message) {
  message.set_series_count(static_cast<int64_t>(effect.series));
  for (const std::string& key : effect.first_keys) KeyToProto(key, *message.add_series());
  message.set_deleted_samples(static_cast<int64_t>(effect.samples_deleted));
  message.set_deleted_buckets(static_cast<int64_t>(effect.buckets_deleted));
  message.set_deleted_series(static_cast<int64_t>(effect.series_deleted));
  message.set_lossy_samples(static_cast<int64_t>(effect.samples_made_lossy));
}

}  // namespace

Status ListPolicies(AdminService& admin, const RequestContext& /*context*/,
                    const v1::ListPoliciesRequest& /*request*/,
                    v1::ListPoliciesResponse& response) {
  SB_ASSIGN_OR_RETURN(const auto policies, admin.policies());
  for (const storage::Policy& policy : *policies) PolicyToProto(policy, *response.add_policies());
  return OkStatus();
}

Status ReloadPolicies(AdminService& admin, const RequestContext& /*context*/,
                      const v1::ReloadPoliciesRequest& /*request*/,
                      v1::ReloadPoliciesResponse& response) {
  SB_RETURN_IF_ERROR(admin.ReloadPolicies(ReloadScope::kPolicies));
  SB_ASSIGN_OR_RETURN(const auto policies, admin.policies());
  for (const storage::Policy& policy : *policies) PolicyToProto(policy, *response.add_policies());
  return OkStatus();
}

Status PreviewPolicies(AdminService& admin, const RequestContext& context,
                       const v1::PreviewPoliciesRequest& request,
                       v1::PreviewPoliciesResponse& response) {
  constexpr int kMaxListed = 10'000;
  if (request.series_limit() < 0 || request.series_limit() > kMaxListed) {
    return Invalid("series_limit must be from 0 to {}", kMaxListed);
  }
  const std::string name = request.file_name().empty() ? "settings" : request.file_name();
  SB_ASSIGN_OR_RETURN(const SettingsFile file, request.has_settings()
                                                   ? ParseSettingsFile(name, request.settings())
                                                   : admin.ReadSettings());
  const storage::Policies& policies = file.policies;
  SB_ASSIGN_OR_RETURN(const auto effects,
                      admin.PreviewPolicies(context, file, request.series_limit()));
  for (size_t i = 0; i < policies.size(); ++i) {
    v1::PolicyEffect& effect = *response.add_effects();
    PolicyToProto(policies[i], *effect.mutable_policy());
    EffectToProto(effects[i], effect);
  }
  EffectToProto(effects.back(), *response.mutable_unmatched());
  return OkStatus();
}

}  // namespace silverback::server::rpc
