// What inspect says to scripts. docs/inspect.md lists the members.
module;
#include "text.hpp"

export module modstore.cli.inspect:as_json;

import modstore.std;
import modstore.check;
import modstore.cli.json_object;
import :tables;

namespace modstore::cli {

std::string number_json(std::optional<std::uint64_t> number) { return number ? std::to_string(*number) : "null"; }

std::optional<std::uint64_t> unless_zero(std::uint64_t number) {
  return number != 0 ? std::optional(number) : std::nullopt;
}

Object& add_head(Object& object, const std::optional<HeadSummary>& head) {
  return object.text("kind", head ? std::optional(head->kind) : std::nullopt)
      .text("key_type", head ? head->key_type : std::nullopt)
      .text("value_type", head ? head->value_type : std::nullopt)
      .number("count", head ? std::optional(head->count) : std::nullopt);
}

/// Adds the last members.
std::string with_damage(Object& object, const DamageList& damage) {
  const auto finding_json = [](const Finding& finding) {
    return Object()
        .number("offset", finding.offset)
        .text("message", finding.what)
        .owner(finding.owners.empty() ? Owner{} : finding.owners.front())
        .str();
  };
  return object.list("damage", damage.findings, finding_json).flag("more_damage", damage.more).str() + '\n';
}

Object container_object(const ContainerSummary& container) {
  Object object;
  add_head(object.text("name", container.name), container.head)
      .number("bytes", container.tree.bytes)
      .number("nodes", container.tree.nodes)
      .number("depth", container.tree.depth)
      .number("offset", container.offset)
      .flag("damaged", container.tree.damaged);
  return object;
}

std::string snapshot_json(const SnapshotSummary& snapshot) {
  return Object()
      .text("name", snapshot.name)
      .text("created", snapshot.created ? std::optional(utc_time(*snapshot.created)) : std::nullopt)
      .number("containers", snapshot.containers)
      .number("bytes", snapshot.bytes())
      .number("shared_with_live", snapshot.shared_with_live)
      .number("shared_with_snapshots", snapshot.shared_with_snapshots)
      .number("own_bytes", snapshot.own_bytes)
      .flag("damaged", snapshot.damaged)
      .str();
}

std::string space_json(const SpaceUse& space) {
  const auto class_json = [](const FreeClass& free) {
    return Object()
        .number("min_bytes", free.min_bytes)
        .number("extents", free.extents)
        .number("bytes", free.bytes)
        .str();
  };
  return Object()
      .number("live", space.live)
      .number("snapshots", space.snapshots)
      .number("pinned", space.pinned)
      .number("bookkeeping", space.bookkeeping)
      .number("free", space.free)
      .flag("pinned_is_estimate", space.pinned_is_estimate)
      .number("free_extents", space.free_extents)
      .number("largest_free_extent", space.largest_free_extent)
      .list("free_by_size", space.free_classes, class_json)
      .str();
}

std::string level_json(const ContainerDetail::Level& level) {
  return Object()
      .number("branches", level.branches)
      .number("leaves", level.leaves)
      .number("elements", level.elements)
      .number("bytes", level.bytes)
      .number("first_offset", level.first_offset)
      .str();
}

std::string sample_json(const HeadSummary& head, const ContainerDetail::Sample& sample) {
  Object object;
  if (head.key_type) {
    object.raw("key", excerpt_json(*head.key_type, sample.key)).number("key_bytes", sample.key.size);
  } else {
    object.number("index", sample.index);
  }
  if (head.value_type) {
    object.raw("value", excerpt_json(*head.value_type, sample.value)).number("value_bytes", sample.value.size);
  }
  return object.str();
}

export std::string as_json(const Inspection& pool) {
  Object object;
  object.number("format", unless_zero(pool.format))
      .text("id", pool.format != 0 ? std::optional(id_of(pool)) : std::nullopt)
      .text("medium", pool.on_pmem ? "pmem" : "file")
      .number("size", pool.size)
      .number("last_commit", unless_zero(pool.version))
      .text("state", pool.users.writer      ? "open"
                     : !pool.clean_shutdown ? "unknown"
                     : *pool.clean_shutdown ? "clean"
                                            : "unclean")
      .flag("discarded_commit", pool.discarded_commit)
      .flag("in_doubt", pool.in_doubt)
      .flag("readers", pool.users.readers)
      .list("pinned_commits", pool.users.pinned_versions, number_json)
      .raw("space", space_json(pool.space))
      .list("containers", pool.containers, [](const auto& container) { return container_object(container).str(); })
      .list("snapshots", pool.snapshots, snapshot_json);
  return with_damage(object, pool.damage);
}

export std::string as_json(const ContainerDetail& detail) {
  Object object = container_object(detail.summary);
  object.number("data_bytes", detail.data_bytes)
      .list("levels", detail.levels, level_json)
      .number("blobs", detail.blobs)
      .number("blob_bytes", detail.blob_bytes)
      .list("samples", detail.samples, [&](const auto& sample) { return sample_json(*detail.summary.head, sample); });
  return with_damage(object, detail.damage);
}

export std::string as_json(const NodeDetail& node) {
  Object object;
  object.number("offset", node.offset)
      .text("kind", node.kind)
      .number("length", node.size)
      .number("birth", node.birth)
      .number("checksum", node.checksum)
      .text("flaw", node.flaw.empty() ? std::nullopt : std::optional(node.flaw))
      .list("links", node.links, number_json);
  if (node.head) {
    Object head;
    object.raw("head", add_head(head, node.head).str());
  }
  for (const auto& [name, number] : node.numbers) object.number(name, number);
  if (!node.first_digits.empty()) object.list("first_digits", node.first_digits, number_json);
  if (!node.cells.empty()) {
    object.list("cells", node.cells, [](const NodeDetail::Cell& cell) {
      return Object().text("hex", hex_of(cell.bytes)).number("link", cell.link).str();
    });
  }
  if (node.payload) object.text("payload_hex", hex_of(node.payload->start)).number("payload_bytes", node.payload->size);
  return object.str() + '\n';
}

}  // namespace modstore::cli
