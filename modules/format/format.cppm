// The bytes of a pool: what lies where, and how each piece proves that it is intact. No I/O happens here.
export module modstore.format;

export import modstore.error;
export import :control;
export import :failure;
export import :hash;
export import :invariant;
export import :mutex;
export import :node;
export import :processor;
export import :ref;
