// modstore's whole public interface. Names in `modstore::detail` are not part of it.
export module modstore;

export import modstore.error;
export import :access;
export import :codec;
export import :container;
export import :diff;
export import :engine;
export import :iterator;
export import :maps;
export import :options;
export import :sequences;
export import :snapshot;
export import :standard;
export import :task;
export import :together;
export import :transaction;
export import :types;
