// The public reports, for the units that fill them in.
module;
#include "modstore/inspect.hpp"

export module modstore.reports;

export namespace modstore::internal {

// NOLINTBEGIN(misc-unused-using-decls)
using pool_tools::CheckReport, pool_tools::ContainerDetail, pool_tools::ContainerSummary, pool_tools::DamageList,
    pool_tools::Excerpt, pool_tools::FileMap, pool_tools::Finding, pool_tools::HeadSummary, pool_tools::Inspection,
    pool_tools::InspectOptions, pool_tools::Misfit, pool_tools::NodeDetail, pool_tools::Owner, pool_tools::Problem,
    pool_tools::Progress, pool_tools::Remedy, pool_tools::Rollback, pool_tools::SalvagedContainer,
    pool_tools::SalvageReport, pool_tools::SnapshotSummary, pool_tools::SpaceUse, pool_tools::TreeSize,
    pool_tools::Users;
// NOLINTEND(misc-unused-using-decls)

}  // namespace modstore::internal
