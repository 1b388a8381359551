#include <rocksdb/cache.h>
#include <rocksdb/db.h>
#include <rocksdb/filter_policy.h>
#include <rocksdb/table.h>
#include <unistd.h>

#include "file/database.hpp"

namespace bench {
namespace {

void check(const rocksdb::Status& status) {
  if (!status.ok()) throw std::runtime_error("RocksDB: " + status.ToString());
}

class RocksDb final : public Database {
 public:
  explicit RocksDb(const DatabasePlan& plan)
      : cache_size_(plan.memory_limit != 0 ? plan.memory_limit / 4 : std::size_t{4} << 30) {
    rocksdb::BlockBasedTableOptions table;
    table.block_cache = rocksdb::NewLRUCache(cache_size_);
    table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
    table.data_block_index_type = rocksdb::BlockBasedTableOptions::kDataBlockBinaryAndHash;
    rocksdb::Options options;
    options.create_if_missing = true;
    options.compression = rocksdb::kNoCompression;
    options.memtable_prefix_bloom_size_ratio = 0.02;
    options.memtable_whole_key_filtering = true;
    options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
    if (plan.memory_limit != 0) options.write_buffer_size = plan.memory_limit / 8;
    rocksdb::DB* opened = nullptr;
    check(rocksdb::DB::Open(options, plan.directory, &opened));
    database_.reset(opened);
    logged_.sync = plan.mode != Mode::deferred;
    unlogged_.disableWAL = true;
  }

  void put(std::string_view key, std::string_view value) override { check(database_->Put(logged_, key, value)); }

  void put_grouped(unsigned group, std::uint64_t count, const Source& next) override {
    write(logged_, group, count, next);
  }

  void load(std::uint64_t count, const Source& next) override { age(1000, count, next); }

  void age(unsigned group, std::uint64_t count, const Source& next) override {
    write(unlogged_, group, count, next);
    check(database_->Flush({}));
  }

  void flush() override { check(database_->SyncWAL()); }

  void settle() override {
    check(database_->Flush({}));
    while (property("rocksdb.compaction-pending") + property("rocksdb.num-running-compactions") != 0) ::usleep(10'000);
  }

  void read(const std::function<void()>& reads) override {
    reads();
    found_.Reset();
    iterator_.reset();
  }

  std::optional<std::string_view> get(std::string_view key) override {
    found_.Reset();
    const rocksdb::Status status = database_->Get(reading_, database_->DefaultColumnFamily(), key, &found_);
    if (status.IsNotFound()) return std::nullopt;
    check(status);
    return found_.ToStringView();
  }

  Scanned scan(std::string_view from, std::uint64_t limit) override {
    if (!iterator_) iterator_.reset(database_->NewIterator(reading_));
    Scanned scanned;
    for (iterator_->Seek(from); scanned.count < limit && iterator_->Valid(); iterator_->Next()) {
      scanned.add(rank_of(iterator_->key().ToStringView()), iterator_->value().ToStringView());
    }
    check(iterator_->status());
    return scanned;
  }

  [[nodiscard]] std::string settings() const override {
    return "RocksDB " + rocksdb::GetRocksVersionAsString() + (logged_.sync ? "; synced" : "; logged but unsynced") +
           " writes; bloom filters; hashed data blocks; a " + std::to_string(cache_size_ >> 20) +
           " MiB block cache; no compression; loads skip the log and then flush";
  }

 private:
  void write(const rocksdb::WriteOptions& options, unsigned group, std::uint64_t count, const Source& next) {
    rocksdb::WriteBatch batch;
    while (count > 0) {
      batch.Clear();
      for (; count > 0 && batch.Count() < group; --count) {
        const auto [key, value] = next();
        check(batch.Put(key, value));
      }
      check(database_->Write(options, &batch));
    }
  }

  std::uint64_t property(const char* name) {
    std::uint64_t value = 0;
    expect(database_->GetIntProperty(name, &value), "RocksDB reports its compactions");
    return value;
  }

  std::size_t cache_size_;
  std::unique_ptr<rocksdb::DB> database_;
  rocksdb::WriteOptions logged_;
  rocksdb::WriteOptions unlogged_;
  rocksdb::ReadOptions reading_;
  rocksdb::PinnableSlice found_;
  std::unique_ptr<rocksdb::Iterator> iterator_;
};

}  // namespace

std::unique_ptr<Database> open_rocksdb(const DatabasePlan& plan) { return std::make_unique<RocksDb>(plan); }

}  // namespace bench
