// The write path below the public API: whose turn it is, which transactions share a commit, and the commit itself.
export module modstore.commit;

export import modstore.recovery;
export import :alarm;
export import :committer;
export import :loop;
export import :scheduler;
export import :versions;
