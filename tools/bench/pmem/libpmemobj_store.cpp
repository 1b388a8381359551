// The workloads' interface over libpmemobj's transactions: a chained hash table sized in advance, linked lists and a
// flat array. Links are 8-byte offsets, no container logs an element count that it can do without, and small objects
// come from allocation classes that have no header.

#include <libpmem.h>
#include <libpmemobj.h>
#include <xxhash.h>

#include <algorithm>
#include <vector>

#include "pmem/libpmem_counter.hpp"
#include "pmem/store.hpp"

namespace bench {
namespace {

void check(bool succeeded) {
  if (!succeeded) throw std::runtime_error(std::string("libpmemobj: ") + pmemobj_errormsg());
}

class Pool {
 public:
  explicit Pool(const PoolPlan& plan) {
    int prefault = plan.prefault ? 1 : 0;
    check(pmemobj_ctl_set(nullptr, "prefault.at_create", &prefault) == 0);
    pool_.reset(pmemobj_create(plan.path.c_str(), "bench", plan.size + (2 * PMEMOBJ_MIN_POOL), 0600));
    check(pool_ != nullptr);
    expect(pmem_is_pmem(pool_.get(), 1) == 1, "libpmemobj flushes cache lines instead of calling msync");
    root_ = pmemobj_root(pool_.get(), max_containers * sizeof(std::uint64_t));
    check(!OID_IS_NULL(root_));
    for (std::size_t i = 0; i < classes_.size(); ++i) {
      pobj_alloc_class_desc description{
          .unit_size = smallest_class << i, .units_per_block = 4096, .header_type = POBJ_HEADER_NONE};
      check(pmemobj_ctl_set(pool_.get(), "heap.alloc_class.new.desc", &description) == 0);
      classes_[i] = POBJ_CLASS_ID(description.class_id);
    }
  }

  /// Runs `body` in the open transaction, or else in a new one.
  template <class Body>
  void transact(const Body& body) {
    if (open_) return body();
    check(pmemobj_tx_begin(pool_.get(), nullptr, TX_PARAM_NONE) == 0);
    open_ = true;
    try {
      body();
    } catch (...) {
      if (pmemobj_tx_stage() == TX_STAGE_WORK) pmemobj_tx_abort(ECANCELED);
      end();
      throw;
    }
    pmemobj_tx_commit();
    check(end() == 0);
  }

  template <class T>
  [[nodiscard]] T* at(std::uint64_t offset) const {
    return reinterpret_cast<T*>(reinterpret_cast<char*>(pool_.get()) + offset);
  }

  /// Allocates zeros that the root object points to.
  template <class T>
  T* create(std::size_t count) {
    expect(containers_ < max_containers, "the root object has room");
    std::uint64_t& link = at<std::uint64_t>(root_.off)[containers_++];
    transact([&] { assign(link, offset_of(pmemobj_tx_zalloc(count * sizeof(T), 0))); });
    return at<T>(link);
  }

  [[nodiscard]] std::uint64_t live_bytes() const {
    std::uint64_t total = 0;
    for (PMEMoid object = pmemobj_first(pool_.get()); !OID_IS_NULL(object); object = pmemobj_next(object)) {
      total += pmemobj_alloc_usable_size(object);
    }
    return total;
  }

  // These need an open transaction.

  static void log(const void* address, std::size_t size) { check(pmemobj_tx_add_range_direct(address, size) == 0); }
  template <class T>
  static void assign(T& field, const T& value) {
    log(&field, sizeof field);
    field = value;
  }
  std::uint64_t allocate(std::size_t size) {
    const std::size_t index = std::bit_width((size - 1) / smallest_class);
    return offset_of(pmemobj_tx_xalloc(size, 0, index < classes_.size() ? classes_[index] : 0));
  }
  void release(std::uint64_t offset) const { check(pmemobj_tx_free({root_.pool_uuid_lo, offset}) == 0); }

 private:
  static constexpr std::size_t max_containers = 8;
  static constexpr std::size_t smallest_class = 16;

  static std::uint64_t offset_of(PMEMoid object) {
    check(!OID_IS_NULL(object));
    return object.off;
  }
  int end() {
    open_ = false;
    return pmemobj_tx_end();
  }

  std::unique_ptr<PMEMobjpool, decltype(&pmemobj_close)> pool_{nullptr, pmemobj_close};
  PMEMoid root_{};
  std::array<std::uint64_t, 3> classes_{};
  std::size_t containers_ = 0;
  bool open_ = false;
};

class ObjMap final : public Map {
 public:
  ObjMap(Pool& pool, std::uint64_t capacity)
      : pool_(pool), bucket_count_(std::bit_ceil(capacity)), buckets_(pool.create<std::uint64_t>(bucket_count_)) {}

  std::uint64_t size() override {
    std::uint64_t count = 0;
    for_each([&](std::string_view, std::string_view) { ++count; });
    return count;
  }
  std::optional<std::string_view> get(std::string_view key) override {
    const std::uint64_t offset = link_to(key);
    if (offset == 0) return std::nullopt;
    return node(offset).value();
  }
  void put(std::string_view key, std::string_view value) override { store(link_to(key), key, value); }
  bool insert(std::string_view key) {
    std::uint64_t& link = link_to(key);
    if (link != 0) return false;
    store(link, key, "");
    return true;
  }
  bool erase(std::string_view key) override {
    std::uint64_t& link = link_to(key);
    const std::uint64_t old = link;
    if (old == 0) return false;
    pool_.transact([&] {
      Pool::assign(link, node(old).next);
      pool_.release(old);
    });
    return true;
  }
  void for_each(const std::function<void(std::string_view, std::string_view)>& visit) override {
    for (std::uint64_t bucket = 0; bucket < bucket_count_; ++bucket) {
      for (std::uint64_t at = buckets_[bucket]; at != 0; at = node(at).next) visit(node(at).key(), node(at).value());
    }
  }

 private:
  /// The key and the value follow it.
  struct Node {
    std::uint64_t next;
    std::uint32_t key_size;
    std::uint32_t value_size;

    char* bytes() { return reinterpret_cast<char*>(this + 1); }
    std::string_view key() { return {bytes(), key_size}; }
    std::string_view value() { return {bytes() + key_size, value_size}; }
  };

  [[nodiscard]] Node& node(std::uint64_t offset) const { return *pool_.at<Node>(offset); }

  /// The link that leads to `key`, or the null one that ends its chain.
  std::uint64_t& link_to(std::string_view key) {
    std::uint64_t* link = &buckets_[XXH3_64bits(key.data(), key.size()) & (bucket_count_ - 1)];
    while (*link != 0 && node(*link).key() != key) link = &node(*link).next;
    return *link;
  }

  void store(std::uint64_t& link, std::string_view key, std::string_view value) {
    pool_.transact([&] {
      if (link != 0 && node(link).value_size == value.size()) {
        Pool::log(node(link).bytes() + key.size(), value.size());
      } else {
        const std::uint64_t old = link;
        Pool::assign(link, pool_.allocate(sizeof(Node) + key.size() + value.size()));
        node(link) = {old != 0 ? node(old).next : 0, static_cast<std::uint32_t>(key.size()),
                      static_cast<std::uint32_t>(value.size())};
        std::memcpy(node(link).bytes(), key.data(), key.size());
        if (old != 0) pool_.release(old);
      }
      std::memcpy(node(link).bytes() + key.size(), value.data(), value.size());
    });
  }

  Pool& pool_;
  std::uint64_t bucket_count_;
  std::uint64_t* buckets_;
};

class ObjSet final : public Set {
 public:
  ObjSet(Pool& pool, std::uint64_t capacity) : map_(pool, capacity) {}

  std::uint64_t size() override { return map_.size(); }
  bool insert(std::string_view key) override { return map_.insert(key); }
  bool contains(std::string_view key) override { return map_.get(key).has_value(); }
  bool erase(std::string_view key) override { return map_.erase(key); }

 private:
  ObjMap map_;
};

class ObjList final : public List {
 public:
  ObjList(Pool& pool, bool is_queue) : pool_(pool), is_queue_(is_queue), ends_(*pool.create<Ends>(1)) {}

  std::uint64_t size() override {
    std::uint64_t count = 0;
    for_each([&](std::uint64_t) { ++count; });
    return count;
  }
  void push(std::uint64_t element) override {
    pool_.transact([&] {
      const std::uint64_t added = pool_.allocate(sizeof(Node));
      node(added) = {is_queue_ ? 0 : ends_.first, element};
      if (is_queue_ && ends_.first != 0) {
        Pool::assign(node(ends_.last).next, added);
        Pool::assign(ends_.last, added);
      } else {
        Pool::assign(ends_, {added, added});
      }
    });
  }
  std::optional<std::uint64_t> pop() override {
    const std::uint64_t first = ends_.first;
    if (first == 0) return std::nullopt;
    const Node taken = node(first);
    pool_.transact([&] {
      Pool::assign(ends_.first, taken.next);
      pool_.release(first);
    });
    return taken.element;
  }
  void for_each(const std::function<void(std::uint64_t)>& visit) override {
    for (std::uint64_t at = ends_.first; at != 0; at = node(at).next) visit(node(at).element);
  }

 private:
  struct Node {
    std::uint64_t next;
    std::uint64_t element;
  };
  /// `last` means something only in a queue that is not empty.
  struct Ends {
    std::uint64_t first;
    std::uint64_t last;
  };

  [[nodiscard]] Node& node(std::uint64_t offset) const { return *pool_.at<Node>(offset); }

  Pool& pool_;
  bool is_queue_;
  Ends& ends_;
};

class ObjVector final : public Vector {
 public:
  ObjVector(Pool& pool, std::uint64_t capacity) : pool_(pool), head_(*pool.create<Head>(1)) {
    pool_.transact([&] { reserve(capacity); });
  }

  std::uint64_t size() override { return head_.size; }
  void push_back(std::uint64_t element) override {
    pool_.transact([&] {
      if (head_.size == head_.capacity) reserve(2 * head_.capacity);
      // The slot held nothing, so it needs flushing but no undo record.
      check(pmemobj_tx_xadd_range_direct(&slot(head_.size), sizeof element, POBJ_XADD_NO_SNAPSHOT) == 0);
      slot(head_.size) = element;
      Pool::assign(head_.size, head_.size + 1);
    });
  }
  std::uint64_t at(std::uint64_t index) override { return slot(index); }
  void set(std::uint64_t index, std::uint64_t element) override {
    pool_.transact([&] { Pool::assign(slot(index), element); });
  }
  void swap(std::uint64_t first, std::uint64_t second) override {
    pool_.transact([&] {
      const std::uint64_t held = slot(first);
      Pool::assign(slot(first), slot(second));
      Pool::assign(slot(second), held);
    });
  }

 private:
  struct Head {
    std::uint64_t elements;
    std::uint64_t size;
    std::uint64_t capacity;
  };

  [[nodiscard]] std::uint64_t& slot(std::uint64_t index) const {
    return pool_.at<std::uint64_t>(head_.elements)[index];
  }
  void reserve(std::uint64_t capacity) {
    const std::uint64_t elements = pool_.allocate(capacity * sizeof(std::uint64_t));
    std::copy_n(&slot(0), head_.size, pool_.at<std::uint64_t>(elements));
    if (head_.elements != 0) pool_.release(head_.elements);
    Pool::assign(head_, {elements, head_.size, capacity});
  }

  Pool& pool_;
  Head& head_;
};

class ObjStore final : public Store {
 public:
  explicit ObjStore(const PoolPlan& plan) : pool_(plan) {}

  Map& map(const std::string& /*name*/, std::uint64_t capacity) override { return keep<ObjMap>(capacity); }
  Set& set(const std::string& /*name*/, std::uint64_t capacity) override { return keep<ObjSet>(capacity); }
  List& stack(const std::string& /*name*/) override { return keep<ObjList>(false); }
  List& queue(const std::string& /*name*/) override { return keep<ObjList>(true); }
  Vector& vector(const std::string& /*name*/, std::uint64_t capacity) override { return keep<ObjVector>(capacity); }

  void transact(const std::function<void()>& body) override { pool_.transact(body); }
  Traffic count_traffic(const std::function<void()>& body) override { return count_libpmem_calls(body); }
  std::uint64_t live_bytes() override { return pool_.live_bytes(); }
  [[nodiscard]] std::string settings() const override {
    return "transactions; a chained hash table sized in advance, linked lists, a flat array; no object headers up to "
           "64 bytes";
  }

 private:
  template <class Adapted, class Argument>
  Adapted& keep(Argument argument) {
    return static_cast<Adapted&>(*containers_.emplace_back(std::make_unique<Adapted>(pool_, argument)));
  }

  Pool pool_;
  std::vector<std::unique_ptr<Container>> containers_;
};

}  // namespace

std::unique_ptr<Store> create_libpmemobj(const PoolPlan& plan) { return std::make_unique<ObjStore>(plan); }

}  // namespace bench
