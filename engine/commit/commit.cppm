// The write path below the public API: who builds, which transactions share a commit, and the commit itself.
export module modstore.commit;

export import modstore.recovery;
export import :alarm;
export import :census_task;
export import :committer;
export import :free_space_reader;
export import :group_commit;
export import :latencies;
export import :loop;
export import :reclaimer;
export import :resumer;
export import :turns;
export import :versions;
export import :watchers;
export import :writer_lock;
