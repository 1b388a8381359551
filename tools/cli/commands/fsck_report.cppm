// What fsck prints, for people and as JSON.
module;
#include "text.hpp"

export module modstore.cli.fsck_report;

import modstore.std;
import modstore.check;
import modstore.cli.json_object;

namespace modstore::cli {

using internal::CheckReport;
using internal::Finding;
using internal::Owner;
using internal::Remedy;
using internal::RepairReport;
using internal::Rollback;
using internal::SalvagedContainer;
using internal::SalvageReport;
using internal::UndoneChange;
using std::to_string;

std::string line(const std::string& text) { return printable(text) + '\n'; }

std::string advice(const std::string& pool, Remedy remedy) {
  constexpr const char* restore = "restore a backup, which loses what was committed since it was made";
  switch (remedy) {
    case Remedy::repair:
      return "`modstore fsck " + pool + " --repair` mends this without loss";
    case Remedy::drop_snapshot:
      return "drop the snapshot with `modstore snapshot " + pool +
             " drop NAME`, which loses what only that snapshot holds, then run --repair";
    case Remedy::salvage:
      return "copy what is readable with `modstore fsck " + pool +
             " --salvage NEW`, which leaves out what the damaged nodes held; or " + restore;
    case Remedy::restore:
      break;
  }
  return restore;
}

std::string describe(const UndoneChange& change) {
  const auto size = [](const std::optional<std::uint64_t>& count) {
    return count ? counted(*count, "element", "elements") : "an unknown number of elements";
  };
  const std::string subject = change.owner.describe();
  if (!change.exists) return subject + " is gone" + (change.size_before ? ", with " + size(change.size_before) : "");
  if (!change.existed) return subject + " is back";
  if (!change.owner.container) return subject + " is as it was";
  return subject + " has lost its latest changes: it had " + size(change.size_before) + " and has " +
         size(change.size_after);
}

std::string describe(const Rollback& rollback) {
  std::string text = "rolled back to commit " + to_string(rollback.to);
  if (rollback.from == rollback.to) return text + ", the newest that has left a record\n";
  text += rollback.from == rollback.to + 1
              ? "; commit " + to_string(rollback.from) + " is lost\n"
              : "; commits " + to_string(rollback.to + 1) + " to " + to_string(rollback.from) + " are lost\n";
  for (const UndoneChange& change : rollback.changes) text += line("  " + describe(change));
  if (!rollback.changes_complete) text += "  damage hides what else, if anything, was changed\n";
  return text;
}

std::string summary(const CheckReport& report) {
  if (!report.clean())
    return "damaged: " + counted(report.findings.size(), "finding", "findings") +
           (report.more_findings ? " and more" : "");
  std::string text = "clean: commit " + to_string(report.version) + ", " + counted(report.nodes, "node", "nodes") +
                     ", " + human_bytes(report.live_bytes) + " in use of " + human_bytes(report.pool_size);
  if (report.live_writer) return text + "; a writer has it open";
  if (!report.clean_shutdown) text += "; it was not closed, which needs no repair";
  return text + (report.discarded_commit ? "; the next open discards a torn commit that was never acknowledged" : "");
}

std::string describe(const SalvagedContainer& container) {
  std::string text = container.owner.describe() + ": ";
  if (container.intact) return text + "intact, " + counted(container.recovered, "element", "elements");
  if (!container.expected) return text + "lost, with its head";
  if (!container.kept) return text + "left out, as rebuilding every damaged version would take too much room";
  const std::uint64_t lost = *container.expected > container.recovered ? *container.expected - container.recovered : 0;
  text += "lost " + to_string(lost) + " of " + counted(*container.expected, "element", "elements");
  if (container.reattached != 0) text += "; found " + to_string(container.reattached) + " under damaged nodes";
  for (const auto& [first, count] : container.lost_indexes) {
    text += "; index " + to_string(first) + (count > 1 ? " to " + to_string(first + count - 1) : "");
  }
  if (!container.lost_indexes.empty()) text += "; later elements have moved up";
  for (const std::string& key : container.lost_keys) text += "; key " + quoted_text(key);
  return text;
}

std::string finding_json(const Finding& finding) {
  return Object()
      .text("problem", name_of(finding.problem))
      .number("offset", finding.offset)
      .text("message", finding.what)
      .list("owners", finding.owners, [](const Owner& owner) { return Object().owner(owner).str(); })
      .flag("more_owners", finding.more_owners)
      .text("remedy", name_of(finding.remedy))
      .str();
}

std::string change_json(const UndoneChange& change) {
  return Object()
      .owner(change.owner)
      .flag("existed", change.existed)
      .flag("exists", change.exists)
      .number("size_before", change.size_before)
      .number("size_after", change.size_after)
      .str();
}

std::string rollback_json(const Rollback& rollback) {
  return Object()
      .number("from", rollback.from)
      .number("to", rollback.to)
      .list("changes", rollback.changes, change_json)
      .flag("changes_complete", rollback.changes_complete)
      .str();
}

std::string hex_json(const std::string& bytes) {
  std::string digits;
  append_hex(digits, bytes);
  return json_string(digits);
}

std::string container_json(const SalvagedContainer& container) {
  return Object()
      .owner(container.owner)
      .flag("intact", container.intact)
      .flag("kept", container.kept)
      .number("expected", container.expected)
      .number("recovered", container.recovered)
      .number("reattached", container.reattached)
      .list("lost_indexes", container.lost_indexes,
            [](const auto& run) { return Object().number("first", run.first).number("count", run.second).str(); })
      .list("lost_keys_hex", container.lost_keys, hex_json)
      .str();
}

/// `settled` is the outcome given to --settle.
export std::string check_as_text(const std::string& pool, const RepairReport& report,
                                 const std::optional<std::string>& settled) {
  std::string text = settled ? "settled the commit across pools: " + *settled + '\n' : "";
  if (report.rollback) text += describe(*report.rollback);
  for (const Finding& finding : report.mended) text += line("mended: " + finding.describe());
  for (const Finding& finding : report.after.findings) {
    text += line(finding.describe()) + line("  remedy: " + advice(pool, finding.remedy));
  }
  if (report.after.fallback) {
    text += line("commit " + to_string(*report.after.fallback) + " is intact: `modstore fsck " + pool +
                 " --rollback` goes back to it, and loses what was committed after it");
  }
  if (report.after.in_doubt && !report.after.live_writer) {
    text += "a commit across pools was interrupted; the next open asks its coordinator how it ended\n";
  }
  return text + line(pool + ": " + summary(report.after));
}

export std::string check_as_json(const std::string& pool, const RepairReport& report,
                                 const std::optional<std::string>& settled) {
  const CheckReport& after = report.after;
  return Object()
             .text("pool", pool)
             .text("status", !after.clean()                      ? "damaged"
                             : report.mended.empty() && !settled ? "clean"
                                                                 : "repaired")
             .number("version", after.version)
             .flag("clean_shutdown", after.clean_shutdown)
             .flag("discarded_commit", after.discarded_commit)
             .flag("live_writer", after.live_writer)
             .flag("in_doubt", after.in_doubt)
             .text("settled", settled)
             .number("pool_size", after.pool_size)
             .number("live_bytes", after.live_bytes)
             .number("nodes", after.nodes)
             .list("findings", after.findings, finding_json)
             .flag("more_findings", after.more_findings)
             .number("fallback", after.fallback)
             .list("mended", report.mended, finding_json)
             .raw("rollback", report.rollback ? rollback_json(*report.rollback) : "null")
             .str() +
         '\n';
}

export std::string salvage_as_text(const std::string& target, const SalvageReport& report) {
  std::string text;
  for (const SalvagedContainer& container : report.containers) text += line(describe(container));
  for (const std::string& snapshot : report.snapshots) text += line("snapshot " + quoted_text(snapshot) + ": kept");
  for (const std::string& note : report.notes) text += line(note);
  return text + line(target + ": written from commit " + to_string(report.version) +
                     (report.complete ? "; nothing is lost" : "; some data is lost or uncertain"));
}

export std::string salvage_as_json(const std::string& pool, const std::string& target, const SalvageReport& report) {
  return Object()
             .text("pool", pool)
             .text("new_pool", target)
             .text("status", report.complete ? "complete" : "incomplete")
             .number("version", report.version)
             .list("containers", report.containers, container_json)
             .list("snapshots", report.snapshots, json_string)
             .list("notes", report.notes, json_string)
             .str() +
         '\n';
}

}  // namespace modstore::cli
